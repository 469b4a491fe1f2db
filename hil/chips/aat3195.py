"""The former name of `hil.families.aat3195`."""

from hil.chips._compat import alias_family

alias_family(__name__)
