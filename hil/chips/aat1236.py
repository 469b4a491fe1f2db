"""The former name of `hil.families.aat1236`."""

from hil.chips._compat import alias_family

alias_family(__name__)
