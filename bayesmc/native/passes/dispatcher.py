"""The native code that deals out chunks. It is written once in a process.

A caller joins a pass at the chunk that the others have reached and goes once round, so nobody waits
for anybody to arrive. Until its own chunks are done it works like a helper: it takes the next
chunk and does it for all who need it.

Only a thread with a *turn* works, and there are as many turns as cores. The others sleep until
their chunks are done or their help is wanted. A core that falls idle is slow to wake, so the same
threads keep the turns from one call to the next, and only make way while a woken caller takes its
step and comes back.

One lock guards the pool and the workers. It is let go only to do a chunk, to wait and to leave.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...codegen.ir import INTEGER, POINTER, Value, Writer
from . import system
from .plan import MOST_CALLERS, Plan
from .records import Count, Pool, Worker

# About a tenth of a millisecond: longer than a sampler takes between two gradients.
_IDLE_POLLS = 300


def submit(worker_pointer: Value, function: str, plan: Plan) -> None:
    """Write a call that returns when the block `function` has been run on every block."""
    writer, worker = worker_pointer.writer, Worker(worker_pointer.cast("ptrtoint", INTEGER))
    worker["code"] = code = Value(writer, f"@{function}", POINTER, 1, 0)
    worker["group"] = code if plan.shared_bytes else worker.address
    worker["data"], worker["scratch"] = (
        writer.argument(name, POINTER) for name in ("data", "scratch")
    )
    worker["blocks"], worker["blocks_per_chunk"] = plan.blocks, plan.blocks_per_chunk
    worker["chunks"] = worker["untaken"] = worker["unfinished"] = plan.chunks
    worker["dispatcher"].run(worker.address)


def module_text(pool: int, occupancy: int) -> str:
    """Defines ``dispatch(worker)``, which returns when the worker has no unfinished chunk."""
    writer = Writer({})
    _Dispatcher(writer, pool, occupancy).dispatch()
    function = f"define void @dispatch(i64 %worker) nounwind {{\n{writer.body()}\nret void\n}}"
    return "\n".join([*writer.declarations.values(), function])


class _Dispatcher:
    def __init__(self, writer: Writer, pool: int, occupancy: int) -> None:
        self.writer, self.zero = writer, writer.literal(0, INTEGER)
        self.pool, self.occupied = Pool(self.zero.like(pool)), Count(self.zero.like(occupancy))
        self.me = Worker(writer.argument("worker", INTEGER))
        self.my_turns = writer.variable(self.zero)
        self.saw_spare_turn = writer.variable(self.zero > 0)

    def dispatch(self) -> None:
        writer, me = self.writer, self.me
        self._lock()
        self._join()
        with writer.as_long_as(lambda: me["unfinished"] > 0):
            self._take_turn()
            self._defer_to_callers()
            has_turn, leader = self.my_turns.get() > 0, self._leader()
            with writer.when(has_turn & leader.exists()):
                self._do_chunk(leader)
            with writer.when(has_turn & ~leader.exists()):
                self._idle()
            with writer.when(~has_turn):
                me["yields_turn"] = 1
                self._sleep()
        self._leave()
        self._unlock()

    def _join(self) -> None:
        me, pool = self.me, self.pool
        me["cursor"] = 0
        with self._each_worker() as worker, self.writer.when(worker.shares_with(me)):
            me["cursor"] = worker["cursor"]
        me["next"], pool["first"] = pool["first"], me.address
        pool["events"] += 1

    def _leave(self) -> None:
        writer, me, pool = self.writer, self.me, self.pool
        with writer.when(pool["first"].equals(me.address)):
            pool["first"] = me["next"]
        with self._each_worker() as worker, writer.when(worker["next"].equals(me.address)):
            worker["next"] = me["next"]
        self._give_up_turn()
        # This thread may never be back, so work must not be left with everyone asleep.
        caller = self._sleeping_caller()
        with writer.when((pool["working"] + pool["waking"]).equals(0) & caller.exists()):
            self._wake(caller)

    # Working.

    def _do_chunk(self, leader: Worker) -> None:
        writer, me = self.writer, self.me
        code, first = leader["code"], leader["cursor"] * leader["blocks_per_chunk"]
        stop = (first + leader["blocks_per_chunk"]).intrinsic("smin", leader["blocks"])
        callers = self._take_chunk(leader)
        self._call_for_help()
        self._unlock()
        with writer.loop(first, stop) as block, writer.loop(0, callers) as rank:
            worker = Worker(me["batch", rank])
            places = [worker[name].cast("inttoptr", POINTER) for name in ("data", "scratch")]
            code.run(*places, block, rank, callers)
        self._lock()
        self._finish_chunk(callers)

    def _take_chunk(self, leader: Worker) -> Value:
        """Put all who need the leader's next chunk in my batch. Returns how many they are."""
        chunk, count = leader["cursor"], self.writer.variable(self.zero)
        with self._each_worker() as worker:
            is_here = worker.shares_with(leader) & worker["cursor"].equals(chunk)
            with self.writer.when(is_here & (count.get() < MOST_CALLERS)):
                worker["cursor"] = (chunk + 1 < worker["chunks"]).select(chunk + 1, 0)
                worker["untaken"] -= 1
                self.me["batch", count.get()] = worker.address
                count.set(count.get() + 1)
        return count.get()

    def _finish_chunk(self, callers: Value) -> None:
        writer, pool = self.writer, self.pool
        with writer.loop(0, callers) as rank:
            worker = Worker(self.me["batch", rank])
            worker["unfinished"] -= 1
            self.me["batch", rank] = 0
            with writer.when(worker["unfinished"].equals(0) & worker.is_asleep()):
                self.me["batch", rank] = self._mark_woken(worker)
        pool["events"] += 1
        with writer.when(pool["waking"] > 0):
            self._unlock()  # first, since a woken thread may take this core at once
            with writer.loop(0, callers) as rank:
                semaphore = self.me["batch", rank]
                with writer.when(semaphore.differs(0)):
                    system.release(semaphore)
            system.make_way(writer)
            self._lock()

    def _idle(self) -> None:
        """Wait a moment for events, and without any, give up the turn and sleep."""
        seen = self.pool["events"]

        def has_events() -> Value:
            system.make_way(self.writer)
            return self.pool["events"].differs(seen)

        self._unlock()
        system.poll(self.writer, has_events, _IDLE_POLLS)
        self._lock()
        with self.writer.when(self.pool["events"].equals(seen)):
            self._give_up_turn()
            self._sleep()

    # Turns.

    def _turns(self) -> Value:
        """Fits that a user runs side by side each bring their own, as they would their threads."""
        return self.pool["cores"].intrinsic("smax", self.occupied["value"])

    def _take_turn(self) -> None:
        me, pool = self.me, self.pool
        has_claim = me["yields_turn"].equals(0) | pool["working"].equals(0)
        is_spare = pool["working"] < self._turns()
        with self.writer.when(self.my_turns.get().equals(0) & is_spare & has_claim):
            me["yields_turn"] = 0
            pool["working"] += 1
            self.my_turns.set(self.zero + 1)

    def _give_up_turn(self) -> None:
        self.pool["working"] -= self.my_turns.get()
        self.my_turns.set(self.zero)

    def _defer_to_callers(self) -> None:
        """A helper stands down for a sleeping caller, or if the callers' threads need its core."""
        with self.writer.when(self.me.is_helper() & (self.my_turns.get() > 0)):
            caller = self._sleeping_caller()
            with self.writer.when(caller.exists() | (self._cores_to_spare() < 0)):
                self._give_up_turn()
            with self.writer.when(caller.exists()):
                self._put_to_work(caller)

    def _call_for_help(self) -> None:
        """Fill a turn that has been spare for a whole chunk, if there is work for it."""
        pool = self.pool
        is_spare = pool["working"] + pool["waking"] < self._turns()
        with self.writer.when(is_spare & self.saw_spare_turn.get()):
            may_help = (self._cores_to_spare() > 0) & self._oldest(Worker.has_work).exists()
            helper = self._oldest(lambda worker: worker.is_helper() & worker.is_asleep() & may_help)
            sleeper = self._sleeping_caller().otherwise(helper)
            with self.writer.when(sleeper.exists()):
                self._put_to_work(sleeper)
        self.saw_spare_turn.set(is_spare)

    def _cores_to_spare(self) -> Value:
        """A caller between two passes has no turn, but its thread is using a core."""
        spare = self.writer.variable(self.pool["cores"] - self.occupied["value"])
        with (
            self._each_worker() as worker,
            self.writer.when(worker.is_helper() & ~worker.is_asleep()),
        ):
            spare.set(spare.get() - 1)
        return spare.get()

    # Sleeping and waking.

    def _lock(self) -> None:
        system.acquire_briefly_held(self.pool["lock"])

    def _unlock(self) -> None:
        system.release(self.pool["lock"])

    def _sleep(self) -> None:
        self.me["asleep"] = 1
        self._unlock()
        system.acquire(self.me["semaphore"])
        self._lock()
        self.pool["waking"] -= 1

    def _mark_woken(self, worker: Worker) -> Value:
        worker["asleep"] = 0
        self.pool["waking"] += 1
        return worker["semaphore"]

    def _wake(self, worker: Worker) -> None:
        system.release(self._mark_woken(worker))

    def _put_to_work(self, worker: Worker) -> None:
        worker["yields_turn"] = 0
        self._wake(worker)

    # Looking through the workers.

    @contextmanager
    def _each_worker(self) -> Iterator[Worker]:
        """From the newest to the oldest."""
        address = self.writer.variable(self.pool["first"])
        with self.writer.as_long_as(lambda: address.get().differs(0)):
            worker = Worker(address.get())
            yield worker
            address.set(worker["next"])

    def _oldest(self, test: Callable[[Worker], Value]) -> Worker:
        found = self.writer.variable(self.zero)
        with self._each_worker() as worker:
            found.set(test(worker).select(worker.address, found.get()))
        return Worker(found.get())

    def _sleeping_caller(self) -> Worker:
        return self._oldest(lambda worker: worker.has_work() & worker.is_asleep())

    def _leader(self) -> Worker:
        """Whose chunk to take. Other callers who are awake come last, as they do their own."""

        def depends_on_me(worker: Worker) -> Value:
            return worker.has_work() & (worker.is_asleep() | worker.address.equals(self.me.address))

        return self._oldest(depends_on_me).otherwise(self._oldest(Worker.has_work))
