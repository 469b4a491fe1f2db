# Generated from the chips' datasheet.toml by `make generated`.
# fmt: off

RSET = 10200.0

GAIN = 614.4

ADDRESSES = [160, 162, 164, 166, 168, 170, 172, 174, 176, 178, 180, 182, 184, 186, 188, 190]

COUNTS = 4096

PRACTICAL_RANGE = (4, 4091)

STRAPS = ['VCC', 'open', 'SDI', 'GND']

FAULTS = ['no fault', 'open', 'short', 'code 11']

REPORTING = ['both', 'short only', 'open only', 'none']

TEMPERATURES = ['normal', 'warning', 'code 10', 'shutdown']

REGISTERS = {0: ('DOT1', 255, 255, False),
 2: ('DOT2', 255, 255, False),
 4: ('DOT3', 255, 255, False),
 6: ('DOT4', 255, 255, False),
 8: ('DOT5', 255, 255, False),
 10: ('DOT6', 255, 255, False),
 12: ('DOT7', 255, 255, False),
 14: ('DOT8', 255, 255, False),
 16: ('DOT9', 255, 255, False),
 18: ('DOT10', 255, 255, False),
 20: ('DOT11', 255, 255, False),
 22: ('DOT12', 255, 255, False),
 24: ('DOT13', 255, 255, False),
 26: ('DOT14', 255, 255, False),
 28: ('DOT15', 255, 255, False),
 30: ('DOT16', 255, 255, False),
 64: ('GS1_LSB', 255, 255, False),
 66: ('GS1_MSB', 15, 15, False),
 68: ('GS2_LSB', 255, 255, False),
 70: ('GS2_MSB', 15, 15, False),
 72: ('GS3_LSB', 255, 255, False),
 74: ('GS3_MSB', 15, 15, False),
 76: ('GS4_LSB', 255, 255, False),
 78: ('GS4_MSB', 15, 15, False),
 80: ('GS5_LSB', 255, 255, False),
 82: ('GS5_MSB', 15, 15, False),
 84: ('GS6_LSB', 255, 255, False),
 86: ('GS6_MSB', 15, 15, False),
 88: ('GS7_LSB', 255, 255, False),
 90: ('GS7_MSB', 15, 15, False),
 92: ('GS8_LSB', 255, 255, False),
 94: ('GS8_MSB', 15, 15, False),
 96: ('GS9_LSB', 255, 255, False),
 98: ('GS9_MSB', 15, 15, False),
 100: ('GS10_LSB', 255, 255, False),
 102: ('GS10_MSB', 15, 15, False),
 104: ('GS11_LSB', 255, 255, False),
 106: ('GS11_MSB', 15, 15, False),
 108: ('GS12_LSB', 255, 255, False),
 110: ('GS12_MSB', 15, 15, False),
 112: ('GS13_LSB', 255, 255, False),
 114: ('GS13_MSB', 15, 15, False),
 116: ('GS14_LSB', 255, 255, False),
 118: ('GS14_MSB', 15, 15, False),
 120: ('GS15_LSB', 255, 255, False),
 122: ('GS15_MSB', 15, 15, False),
 124: ('GS16_LSB', 255, 255, False),
 126: ('GS16_MSB', 15, 15, False),
 128: ('DLY1_LSB', 255, 255, False),
 130: ('DLY1_MSB', 15, 15, False),
 132: ('DLY2_LSB', 255, 255, False),
 134: ('DLY2_MSB', 15, 15, False),
 136: ('DLY3_LSB', 255, 255, False),
 138: ('DLY3_MSB', 15, 15, False),
 140: ('DLY4_LSB', 255, 255, False),
 142: ('DLY4_MSB', 15, 15, False),
 144: ('DLY5_LSB', 255, 255, False),
 146: ('DLY5_MSB', 15, 15, False),
 148: ('DLY6_LSB', 255, 255, False),
 150: ('DLY6_MSB', 15, 15, False),
 152: ('DLY7_LSB', 255, 255, False),
 154: ('DLY7_MSB', 15, 15, False),
 156: ('DLY8_LSB', 255, 255, False),
 158: ('DLY8_MSB', 15, 15, False),
 160: ('DLY9_LSB', 255, 255, False),
 162: ('DLY9_MSB', 15, 15, False),
 164: ('DLY10_LSB', 255, 255, False),
 166: ('DLY10_MSB', 15, 15, False),
 168: ('DLY11_LSB', 255, 255, False),
 170: ('DLY11_MSB', 15, 15, False),
 172: ('DLY12_LSB', 255, 255, False),
 174: ('DLY12_MSB', 15, 15, False),
 176: ('DLY13_LSB', 255, 255, False),
 178: ('DLY13_MSB', 15, 15, False),
 180: ('DLY14_LSB', 255, 255, False),
 182: ('DLY14_MSB', 15, 15, False),
 184: ('DLY15_LSB', 255, 255, False),
 186: ('DLY15_MSB', 15, 15, False),
 188: ('DLY16_LSB', 255, 255, False),
 190: ('DLY16_MSB', 15, 15, False),
 192: ('CTL1', 255, 255, False),
 194: ('CTL2', 255, 255, False),
 224: ('FAULT1', 255, 0, False),
 226: ('FAULT2', 255, 0, False),
 228: ('FAULT3', 255, 0, False),
 230: ('FAULT4', 255, 0, False),
 232: ('OTMP1', 7, 4, False),
 234: ('OTMP2', 7, 4, False),
 240: ('FAULT_REPORTING1', 255, 255, False),
 242: ('FAULT_REPORTING2', 255, 255, False),
 244: ('FAULT_REPORTING3', 255, 255, False),
 246: ('FAULT_REPORTING4', 255, 255, False),
 254: ('TEST_MODES', 255, 255, True)}

SLAVE_REGISTERS = [16, 18, 20, 22, 24, 26, 28, 30, 96, 98, 100, 102, 104, 106, 108, 110, 112, 114, 116, 118, 120,
 122, 124, 126, 160, 162, 164, 166, 168, 170, 172, 174, 176, 178, 180, 182, 184, 186, 188, 190,
 194, 228, 230, 234, 244, 246, 254]
