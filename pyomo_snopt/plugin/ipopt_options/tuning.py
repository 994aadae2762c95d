"""Ipopt's options that choose its path to a solution, or what it prints, and not the solution."""

_NAMES = frozenset(
    """
    accept_after_max_steps accept_every_trial_step acceptable_obj_change_tol alpha_for_y
    alpha_for_y_tol alpha_min_frac alpha_red_factor barrier_tol_factor check_derivatives_for_naninf
    constr_mult_init_max constr_mult_reset_threshold constraint_violation_norm_type
    corrector_compl_avrg_red_fact corrector_type debug_print_level delta
    dependency_detection_with_rhs dependency_detector eta_phi evaluate_orig_obj_at_resto_trial
    fast_step_computation file_print_level filter_margin_fact filter_max_margin filter_reset_trigger
    findiff_perturbation first_hessian_perturbation fixed_mu_oracle fixed_variable_treatment
    gamma_phi gamma_theta grad_f_constant gradient_approximation halt_on_ampl_error
    hessian_approximation_space hessian_constant hsllib inf_pr_output jac_c_constant jac_d_constant
    jacobian_approximation kappa_d kappa_sigma kappa_soc line_search_method magic_steps
    max_filter_resets max_hessian_perturbation max_refinement_steps max_resto_iter max_soc
    max_soft_resto_iters mehrotra_algorithm min_hessian_perturbation min_refinement_steps
    neg_curv_test_reg neg_curv_test_tol nu_inc nu_init num_linear_variables obj_max_inc
    point_perturbation_radius print_advanced_options recalc_y recalc_y_feas_tol replace_bounds
    required_infeasibility_reduction rho s_max s_phi s_theta sb sigma_max sigma_min
    skip_finalize_solution_call slack_move soc_method soft_resto_pderror_reduction_factor
    start_with_resto suppress_all_output tau_min theta_max_fact theta_min_fact timing_statistics
    tiny_step_tol tiny_step_y_tol warm_start_entire_iterate warm_start_same_structure
    option_file_name warm_start_target_mu
    """.split()  # noqa: SIM905
)
_PREFIXES = tuple(
    """
    acceptable_ adaptive_mu_ bound_ derivative_test_ expect_infeasible_ jacobian_regularization_
    least_square_init_ limited_memory_ linear_scaling_ linear_solver linear_system_ ma27_ ma28_
    ma57_ ma77_ ma86_ ma97_ mu_ mumps_ nlp_scaling_ pardiso perturb_ print_frequency_ print_info_
    print_options_ print_timing_ print_user_ quality_function_ residual_ resto skip_corr_
    slack_bound_ spral_ warm_start_bound_ warm_start_mult_ warm_start_slack_ watchdog_ wsmp_
    """.split()  # noqa: SIM905
)

#: The options that sIPOPT has beyond Ipopt's.
OF_SIPOPT = frozenset(
    """
    compute_dsdp compute_red_hessian ignore_suffix_error n_sens_steps redhess_internal_abort
    rh_eigendecomp run_sens sens_allow_inexact_backsolve sens_bound_eps sens_boundcheck
    sens_internal_abort sens_kkt_residuals sens_max_pdpert
    """.split()  # noqa: SIM905
)


def only_tunes(name: str) -> bool:
    """Ask this last: the prefixes also cover a few options that do act."""
    return name in _NAMES or name.startswith(_PREFIXES)
