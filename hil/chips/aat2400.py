"""The former name of `hil.families.aat2400`."""

from hil.chips._compat import alias_family

alias_family(__name__)
