"""A keyword of another package gets an error that gives ours."""

import pickle

import pytest

import bayesmc as bm

MODEL = bm.model(lambda m: m.prior("x", bm.Normal()))()
CASES = {
    "sample": {
        "tune num_warmup iter_warmup": "write warmup=",
        "iter_sampling num_samples": "write draws=",
        "num_chains": "write chains=",
        "random_seed rng_key": "write seed=",
        "progressbar progress_bar show_progress": "write progress=",
        "initvals inits init_params": "write init=",
        "var_names": "write keep=",
        "thinning": "write thin=",
        "step": "write kernel=",
        "target_accept adapt_delta target_accept_prob": "bm.NUTS(target_accept=",
        "max_treedepth max_tree_depth": "bm.NUTS(max_depth=",
        "cores parallel_chains chain_method": "executor=",
        "return_inferencedata": "to_arviz",
        "chain": "did you mean chains=",
        "colour": "It takes model, kernel, draws",
    },
    "NUTS": {
        "adapt_delta target_accept_prob": "write target_accept=",
        "max_treedepth max_tree_depth": "write max_depth=",
        "dense_mass": 'metric="dense"',
        "tune warmup": "bm.sample(model, kernel, warmup=",
    },
    "RandomWalk": {"adapt_delta": "write target_accept="},
    "smc": {"draws": "write particles=", "random_seed": "write seed="},
    "laplace": {"num_samples": "write draws="},
    "calibrate": {"tune": "write warmup=", "var_names": "write names="},
    "compare": {"cores": "executor="},
}


@pytest.mark.parametrize("name", CASES)
def test_the_error_gives_our_spelling(name):
    for keywords, advice in CASES[name].items():
        for keyword in keywords.split():
            with pytest.raises(TypeError) as caught:
                getattr(bm, name)(MODEL if name.islower() else "x", **{keyword: 1})
            assert str(caught.value).startswith(f"{name}() got an unexpected keyword argument")
            assert repr(keyword) in str(caught.value) and advice in str(caught.value)


def test_all_the_keywords_of_a_call_are_answered_at_once():
    with pytest.raises(TypeError, match=r"write warmup=.*write seed="):
        bm.sample(MODEL, draws=10, tune=10, random_seed=1)
    with pytest.raises(TypeError, match="write seed="):
        MODEL.simulate(random_seed=1)
    with pytest.raises(TypeError, match="write seed="):
        bm.mc.expect(abs, random_state=1)


def test_the_same_mistake_in_a_users_function_is_left_alone():
    def proposal(rng, values):
        return (lambda: 0)(tune=1)

    with pytest.raises(TypeError, match=r"<lambda>\(\) got an unexpected keyword argument 'tune'$"):
        bm.sample(MODEL, bm.Metropolis(proposal=proposal))


def test_a_public_call_can_be_sent_to_a_pool():
    assert pickle.loads(pickle.dumps(bm.sample)) is bm.sample
