"""LLVM IR text in, machine code for the host CPU out."""

import hashlib
import sys
import threading
from functools import cache, lru_cache

import llvmlite.binding as llvm

# LLVM's global state is not thread-safe.
_LOCK = threading.RLock()


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # some platforms do not list them; the CPU's name implies them
        features = ""
    return llvm.get_host_cpu_name(), features


def host_has(feature: str) -> bool:
    return f"+{feature}" in _host()[1].split(",")


@cache
def vector_width() -> int:
    """Lanes per vector. Narrower hardware splits four lanes into independent halves."""
    return 8 if host_has("avx512f") else 4


class Module:
    """Machine code, which lives as long as this object.

    An `object_file` that is empty is filled with the code. One that is not saves compiling it.
    """

    def __init__(self, text: str, optimise: bool, object_file: bytearray | None = None) -> None:
        with _LOCK:
            cpu, features = _host()
            target = llvm.Target.from_triple(llvm.get_process_triple())
            machine = target.create_target_machine(cpu, features, opt=int(optimise), jit=True)
            module = llvm.parse_assembly(text)
            module.triple = target.triple
            module.verify()
            passes = llvm.create_new_module_pass_manager()
            passes.add_sroa_pass()
            if optimise:
                passes.add_simplify_cfg_pass()
            passes.run(module, llvm.create_pass_builder(machine, llvm.PipelineTuningOptions()))
            self._engine = llvm.create_mcjit_compiler(module, machine)
            if object_file is not None:
                self._engine.set_object_cache(
                    lambda _, code: object_file.extend(code), lambda _: bytes(object_file) or None
                )
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with _LOCK:
            return self._engine.get_function_address(function)


def library_module(text: str) -> Module:
    """Code that serves all models, and so is kept on disk beside Numba's, if Numba is loaded."""
    if "numba" not in sys.modules:  # which would take longer than compiling
        return Module(text, optimise=True)
    from ..jit_cache import remembered

    key = hashlib.sha256(repr((text, _host(), llvm.llvm_version_info)).encode()).hexdigest()
    with remembered(library_module, key) as object_file:
        return Module(text, True, object_file)


@lru_cache(maxsize=128)
def compile_module(text: str, optimise: bool = True) -> Module:
    """Data never enter the text, so a model refitted to other data of its shape is a cache hit."""
    return Module(text, optimise)
