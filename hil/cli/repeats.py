"""Finds options that are given twice. Click would silently keep only the last value."""

import copy
from collections.abc import Iterator, Sequence

import click

from hil.errors import InputError

# These change only how or where a result is shown, so a later value may override the one that a
# shell alias or a script gives.
_OVERRIDABLE = {"--format", "--html", "--junit", "--report", "--jobs", "--pulseview"}


def repeated_option_notes(command: click.Command, arguments: Sequence[str]) -> Iterator[str]:
    """Yield a note for each option of `command` whose earlier value is overridden.

    Raises:
        InputError: An option that can change the verdict has two different values.
    """
    # Parse the arguments with a copy of the command in which each option keeps all its values.
    collecting = copy.copy(command)
    collecting.params = [_keeping_all_values(parameter) for parameter in command.params]
    # Any other mistake in the arguments is left for the real parse to report.
    context = click.Context(collecting, resilient_parsing=True, **command.context_settings)
    values, remaining, _ = collecting.make_parser(context).parse_args(list(arguments))

    for option in filter(_takes_one_value, command.params):
        given = values.get(option.name or "")
        if not isinstance(given, list):
            continue
        distinct = list(dict.fromkeys(given))
        if len(distinct) < 2:
            continue
        flag = max(option.opts, key=len)
        if flag not in _OVERRIDABLE:
            listed = " and ".join(map(str, distinct))
            raise InputError(
                f"{flag} is given more than once, as {listed}; give it once, "
                "and run again for the other"
            )
        yield f"{flag} is given more than once, and only the last is used"

    if isinstance(command, click.Group) and remaining:
        subcommand = command.get_command(context, remaining[0])
        if subcommand:
            yield from repeated_option_notes(subcommand, remaining[1:])


def _takes_one_value(parameter: click.Parameter) -> bool:
    return isinstance(parameter, click.Option) and not parameter.multiple and not parameter.is_flag


def _keeping_all_values(parameter: click.Parameter) -> click.Parameter:
    if not _takes_one_value(parameter):
        return parameter
    repeatable = copy.copy(parameter)
    repeatable.multiple = True
    return repeatable
