"""Programs that ask IDAES and WaterTAP for Ipopt, know nothing of us, and print their answers."""

import json
import sys

import pyomo.environ as pyo


def idaes_initializers():
    from idaes.core import FlowsheetBlock
    from idaes.core.initialization import BlockTriangularizationInitializer
    from idaes.core.solvers import get_solver
    from idaes.core.solvers.homotopy import homotopy
    from idaes.models.properties.activity_coeff_models import BTX_activity_coeff_VLE as btx
    from idaes.models.unit_models import Flash

    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.btx = btx.BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    flash = m.fs.flash = Flash(property_package=m.fs.btx)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(367)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp.fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    BlockTriangularizationInitializer().initialize(flash)
    condition, _, _ = homotopy(m, [flash.inlet.temperature[0]], [368])
    assert condition == "optimal"
    results = get_solver("ipopt_v2").solve(m)
    return results, {"vapour": pyo.value(flash.vap_outlet.flow_mol[0])}


def watertap_flowsheet():
    from watertap.core.solvers import get_solver
    from watertap.flowsheets.RO_with_energy_recovery.RO_with_energy_recovery import main

    m = main()
    results = get_solver(options={"ignore_constraint_scaling": True}).solve(m)
    return results, {"area": m.fs.RO.area.value, "cost": pyo.value(m.fs.costing.LCOW)}


if __name__ == "__main__":
    results, answers = globals()[sys.argv[1]]()
    pyo.assert_optimal_termination(results)
    print(json.dumps({"solver": results.solver.name, **answers}))
