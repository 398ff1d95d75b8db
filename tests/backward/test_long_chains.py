import json

LENGTH = 40_000


def edges(length):
    return [("edge", n, n + 1) for n in range(length)]


def test_a_chain_of_40_000_steps_is_proved_and_explained(told):
    kb = told("at 0", "rule step: at ?b <- at ?a, edge ?a ?b", *edges(LENGTH))
    proof = kb.why(("at", LENGTH))
    assert len(proof.steps) == 2 * LENGTH + 1
    assert len(str(proof)) < 200 * LENGTH
    assert json.loads(proof.render("json"))["steps"][-1]["fact"] == ["at", LENGTH]


def test_a_long_forward_proof_renders_in_linear_size(told):
    kb = told("at 0", "at ?a, edge ?a ?b -> at ?b", *edges(3000))
    short, long = kb.why("at 1500"), kb.why("at 3000")
    for format in ("text", "json", "dot", "html"):
        assert len(long.render(format)) < 2.2 * len(short.render(format))


def test_a_long_chain_of_negations_with_a_cycle_at_each(told):
    kb = told("wins ?p <- edge ?p ?q, not wins ?q", "wins ?p <- also ?p", "also ?p <- wins ?p", *edges(3001))
    assert kb.ask("wins 0")


def test_a_long_consultation(told):
    kb = told("at ?b <- edge ?a ?b, at ?a", "at 0 <- started", *edges(3000))
    assert kb.consult("at 3000", reply=lambda question: question.text == "started")
