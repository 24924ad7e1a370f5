"""Work that numba does for every function, and that makes no difference to the machine code that runs."""

from typing import Any

from numba.core import codegen, cpu, ir, targetconfig

LINKED_ONLY = "_linked_only"
"""Ends the name of a function that only other kernels call. Each of those gets a copy of it, as LLVM's own code."""

_WITHOUT_VARIABLES = frozenset({str, int, bool, type(None), ir.Loc})
_finalize, _get_executable = codegen.CPUCodeLibrary._finalize_final_module, cpu.CPUContext.get_executable


def _optimize_functions(library: Any, module: Any) -> None:
    """numba's own also sets up a whole pipeline of passes for each function that is merely declared."""
    module.data_layout = library._codegen._data_layout
    for function in module.functions:
        if not function.is_declaration:
            passes, builder = library._codegen._function_pass_manager()
            passes.run(function, builder)


def _finalize_if_called(library: Any) -> None:
    """A function that is only linked needs no machine code of its own."""
    if library.name.endswith(LINKED_ONLY):
        library._finalized = True
    else:
        _finalize(library)


def _executable_if_called(context: Any, library: Any, description: Any, environment: Any) -> Any:
    if not library.name.endswith(LINKED_ONLY):
        return _get_executable(context, library, description, environment)
    library._ensure_finalized()
    return [].clear  # numba files the function under this, which must be a built-in one, and like no other.


def _variables_in(instruction: Any, held: Any) -> list[Any]:
    """numba's own calls itself for every name, number and place that an instruction holds."""
    found = []
    for each in held.values() if isinstance(held, dict) else held:
        kind = type(each)
        if kind is ir.Var:
            found.append(each)
        elif kind not in _WITHOUT_VARIABLES:
            if isinstance(each, ir.Inst):
                found += each.list_vars()
            elif isinstance(each, (list, tuple, dict)):
                found += _variables_in(instruction, each)
    return found


def _values_of_flags(flags: Any) -> dict[str, Any]:
    """numba's own goes through a property for each, whenever it compares two sets of flags."""
    chosen = flags._values
    return {name: chosen.get(name, option.default) for name, option in flags.options.items()}


ir.Inst._rec_list_vars = _variables_in
targetconfig.TargetConfig.values = _values_of_flags
codegen.CPUCodeLibrary._optimize_functions = _optimize_functions
codegen.CPUCodeLibrary._finalize_final_module = _finalize_if_called
cpu.CPUContext.get_executable = _executable_if_called
