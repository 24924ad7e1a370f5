def blow_up_cause(plan, state): return "x"
