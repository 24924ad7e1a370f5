"""The field's usual benchmarks, rerun."""
