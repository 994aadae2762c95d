"""Initialises and solves a benzene-toluene heater and flash with IDAES, and prints the answers.

It runs in a process of its own, because importing IDAES reconfigures Pyomo's logging and solvers.
"""

import json

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.core.initialization import BlockTriangularizationInitializer
from idaes.core.solvers import get_solver
from idaes.core.util.initialization import propagate_state
from idaes.core.util.model_statistics import degrees_of_freedom, large_residuals_set
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash, Heater
from pyomo.network import Arc

import pyomo_snopt  # noqa: F401

m = pyo.ConcreteModel()
fs = m.fs = FlowsheetBlock(dynamic=False)
fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
fs.heater = Heater(property_package=fs.properties)
fs.flash = Flash(property_package=fs.properties)
fs.pipe = Arc(source=fs.heater.outlet, destination=fs.flash.inlet)
pyo.TransformationFactory("network.expand_arcs").apply_to(m)

feed = fs.heater.inlet
feed.flow_mol.fix(1)
feed.temperature.fix(353)
feed.pressure.fix(101325)
feed.mole_frac_comp.fix(0.5)
fs.heater.heat_duty.fix(12000)
fs.flash.heat_duty.fix(0)
fs.flash.deltaP.fix(0)
assert degrees_of_freedom(m) == 0

fs.heater.initialize(solver="snopt")
propagate_state(fs.pipe)
fs.flash.initialize(solver="snopt")
BlockTriangularizationInitializer(block_solver="snopt").initialize(fs.heater)

solver = get_solver("snopt", {"tol": 1e-8}, {"linear_presolve": True, "scale_model": True})
pyo.assert_optimal_termination(solver.solve(m))
residuals = len(large_residuals_set(m))

# Now find the least heat that brings the flash to 368 K.
fs.heater.heat_duty.unfix()
temperature = fs.flash.vap_outlet.temperature[0]
fs.hot_enough = pyo.Constraint(expr=temperature >= 368)
fs.cost = pyo.Objective(expr=fs.heater.heat_duty[0] / 1000)
results = solver.solve(m, warmstart=True)
pyo.assert_optimal_termination(results)

answers = {
    "backend": results.solver.backend,
    "large_residuals": residuals + len(large_residuals_set(m)),
    "temperature": pyo.value(temperature),
    "vapour": pyo.value(fs.flash.vap_outlet.flow_mol[0]),
    "benzene_in_vapour": pyo.value(fs.flash.vap_outlet.mole_frac_comp[0, "benzene"]),
    "benzene_in_liquid": pyo.value(fs.flash.liq_outlet.mole_frac_comp[0, "benzene"]),
}
print(json.dumps(answers))
