import inspect

from tests.release.reference import PAGE, documented, reference, unexplained


def test_the_api_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run python -m tests.release.reference"


def test_every_public_parameter_is_named_in_its_docstring():
    lacking = {name: unexplained(found) for name, found, _ in documented()}
    assert {name: parameters for name, parameters in lacking.items() if parameters} == {}
    assert [name for name, found, _ in documented() if not inspect.getdoc(found)] == []


def test_a_mention_in_passing_does_not_explain_a_parameter():
    def function(a, b, c, *d):
        """Add `c`.

        Parameters
        ----------
        a, b : float
            Metres.
        """

    assert unexplained(function) == ["c", "d"]
