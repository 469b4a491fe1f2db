"""Options that are given twice. Click would keep the last value and drop the others without a word."""

import copy
from collections.abc import Iterator, Sequence

import click

from hil.errors import InputError

# These change only how or where a result is shown, so a later value may override an alias's or a script's.
_OVERRIDABLE = {"--format", "--html", "--junit", "--report", "--jobs", "--pulseview"}


def repeated_option_notes(command: click.Command, arguments: Sequence[str]) -> Iterator[str]:
    """Yield a note for each option of `command` whose earlier value is overridden.

    Raises:
        InputError: An option that can change the verdict has two different values.
    """
    single = [
        each
        for each in command.params
        if isinstance(each, click.Option) and not (each.multiple or each.is_flag)
    ]
    collecting = copy.copy(command)
    collecting.params = [_collecting(each) if each in single else each for each in command.params]
    # Any other mistake in the arguments is left for the real parse to report.
    context = click.Context(collecting, resilient_parsing=True, **command.context_settings)
    values, rest, _ = collecting.make_parser(context).parse_args(list(arguments))

    for option in single:
        given = values.get(option.name or "")
        distinct = list(dict.fromkeys(given)) if isinstance(given, list) else []
        flag = max(option.opts, key=len)
        if len(distinct) > 1 and flag in _OVERRIDABLE:
            yield f"{flag} is given more than once, and only the last is used"
        elif len(distinct) > 1:
            listed = " and ".join(map(str, distinct))
            raise InputError(
                f"{flag} is given more than once, as {listed}; give it once, and run again for the other"
            )
    if (
        isinstance(command, click.Group)
        and rest
        and (subcommand := command.get_command(context, rest[0]))
    ):
        yield from repeated_option_notes(subcommand, rest[1:])


def _collecting(option: click.Parameter) -> click.Parameter:
    twin = copy.copy(option)
    twin.multiple = True
    return twin
