"""Invasion rates where the force of infection is divided by a sum of states, against their linearisations."""

import numpy as np
import pytest

import scan

BETAS = np.array([0.03, 0.1, 2.0])


def invasion(**tables):
    model = scan.Model.from_dict(parameters={"beta": 1}, populations={"ill": "I"}, **tables)
    return scan.run(model, {"beta": BETAS}, invasion=True)["invasion_ill"].values


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_vector_invades_together_with_its_host():
    """Without the disease there are 100 hosts and 400 vectors."""
    rates = {"S": "5 - beta*S*V/N - 0.05*S + 0.15*I", "I": "beta*S*V/N - 0.2*I"}
    rates |= {"U": "200 - 0.5*U*I/N - 0.5*U", "V": "0.5*U*I/N - 0.5*V"}
    found = invasion(kind="flow", state={"S": 90, "I": 5, "U": 300, "V": 5}, let={"N": "S + I"}, rates=rates)
    expected = [np.linalg.eigvals([[-0.2, beta], [2, -0.5]]).max() for beta in BETAS]
    assert found == pytest.approx(expected, abs=1e-4)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_map_with_a_latent_stage():
    let = {"N": "S + E + I + R", "spared": "exp(-beta*I/N)"}
    equations = {"S": "0.1*N + 0.9*S*spared", "E": "0.9*S*(1 - spared) + 0.5*E"}
    equations |= {"I": "0.4*E + 0.6*I", "R": "0.3*I + 0.9*R"}
    found = invasion(kind="map", state={"S": 90, "E": 1, "I": 5, "R": 4}, let=let, next=equations)
    expected = [np.log(np.linalg.eigvals([[0.5, 0.9 * beta], [0.4, 0.6]]).max()) for beta in BETAS]
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_hosts_may_be_a_population_too_and_their_total_a_power():
    force = "beta*S*I*N^(-1)"
    model = scan.Model.from_dict(
        kind="flow",
        parameters={"beta": 1},
        state={"S": 90, "E": 1, "I": 4},
        let={"N": "S + E + I"},
        rates={"S": f"0.2*N*(1 - N/300) - {force} - 0.1*S", "E": f"{force} - 0.6*E", "I": "0.5*E - 1.1*I"},
        populations={"ill": "I", "hosts": "N"},
    )
    with pytest.warns(UserWarning, match="hosts.*the equations divide by its size"):
        ds = scan.run(model, {"beta": BETAS}, invasion=True)
    expected = [np.linalg.eigvals([[-0.6, beta], [0.5, -1.1]]).max() for beta in BETAS]
    assert ds["invasion_ill"].values == pytest.approx(expected, abs=1e-4)
    assert ds["invasion_hosts"].isnull().all()


def test_an_infection_that_spills_over_is_not_left_out_by_leaving_out_all_its_hosts():
    rates = {"S": "S*(1 - S - I) - beta*S*I - 0.01*S", "I": "beta*S*I + 0.01*S - I"}
    tables = {"state": {"S": 1, "I": 0.1}, "rates": rates, "populations": {"ill": "I", "hosts": "S + I"}}
    model = scan.Model.from_dict(kind="flow", parameters={"beta": 1}, **tables)
    with pytest.warns(UserWarning, match="ill.*do not keep it at zero"):
        ds = scan.run(model, {"beta": BETAS}, invasion=True)
    assert ds["invasion_ill"].isnull().all() and ds["invasion_hosts"].values == pytest.approx(0.99, abs=1e-4)
