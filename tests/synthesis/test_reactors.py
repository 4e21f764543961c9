"""The paper's two reactors, as the examples define them, against published check values."""

import pathlib
import runpy

import pytest

import control_nonsmooth as cn

EXAMPLES = pathlib.Path(__file__).parents[2] / "examples"


@pytest.mark.parametrize(
    ("name", "at_zero", "at_one", "reached"),
    [
        ("reaction_diffusion", 0.11854494, -0.01651661 - 0.03085841j, 13.34),
        ("van_de_vusse", 231.85392, -0.3265360 - 0.4179859j, 0.824),
    ],
)
def test_reactor(name, at_zero, at_one, reached):
    example = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    G = cn.analytic(example["reactor"])
    assert G([0, 1j]) == pytest.approx([at_zero, at_one], rel=1e-6)
    result = cn.hinfstruct(example["problem"](G))
    assert result.gamma <= reached and result.info.certificate.upper <= 1.002 * result.gamma
    assert len(result.info.certificate.omega) < 600
