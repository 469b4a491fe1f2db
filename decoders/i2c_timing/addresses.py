##
## This file is part of the aat-hil project.
##
## Copyright (c) 2026 The aat-hil authors
##
## This program is free software under the MIT licence, and comes with no
## warranty. The file LICENSE of the project has its terms.
##
## SPDX-License-Identifier: MIT
##

'''Read the address options, and decide whether a frame may be for one of those addresses.

On a shared bus, the faults in another device's frames are not the chosen device's concern. But a
fault can also damage the address, so a frame that may have been meant for the device is checked.
'''

import re

from .i2c_frame import ADDRESS_BITS, CLOCKS_PER_BYTE, Frame
from .options import BadOption

_HEX_NUMBER = re.compile(r'(?:0x([\da-f]+)|([\da-f]+)h)$')
_ADDRESS_MASK = 0x7F

def read_addresses(options: dict) -> list:
    '''Return the addresses whose frames are checked. The list is empty if all frames are.'''
    words = options['address_text'].split()
    if [word.lower() for word in words] == ['all']:
        return []
    if words:
        return [_parse_address(word) for word in words]
    # An older set-up has a number in place of the text, and -1 for all frames.
    if options['address'] >= 0:
        return [options['address']]
    return []

def _parse_address(text: str) -> int:
    '''Return the value of "0x36" or "36h". Bare digits are refused: they may be hex or decimal.'''
    match = _HEX_NUMBER.match(text.lower())
    if match:
        address = int(match.group(match.lastindex), 16)
        if address <= _ADDRESS_MASK:
            return address
    raise BadOption('the address cannot be %r; type its seven bits in hex, like 0x36' % text)

def may_be_for_any(frame: Frame, addresses: list) -> bool:
    '''Return whether the frame is for one of the addresses, or may have been meant for one.'''
    return any(_may_be_for(frame, address) for address in addresses)

def _may_be_for(frame: Frame, address: int) -> bool:
    seen, seen_bits = frame.address_so_far()
    missing_bits = ADDRESS_BITS - seen_bits
    if seen == address >> missing_bits:
        return True
    if frame.bit_count < CLOCKS_PER_BYTE:
        return False
    if frame.ending_rule() == 'i2c.framing':
        # An extra clock in the address byte hides which device the frame was for.
        return frame.has_extra_address_clock
    # A driver that mixes up 7-bit and 8-bit addresses sends the address shifted by one bit.
    shifted_addresses = (address >> 1, (address << 1) & _ADDRESS_MASK)
    return frame.is_address_refused and seen in shifted_addresses
