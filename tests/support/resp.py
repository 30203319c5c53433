"""RESP text, with the worked example of the SEED manual's Appendix C that `responses` also has."""


def header(location="??", start="2020,001", end="No Ending Time", network="XX", channel="BHZ"):
    return f"""#  ======== CHANNEL RESPONSE DATA ========
B050F03     Station:     TEST
B050F16     Network:     {network}
B052F03     Location:    {location}
B052F04     Channel:     {channel}
B052F22     Start date:  {start}
B052F23     End date:    {end}
"""


def gain(stage, value):
    return f"""B058F03     Stage sequence number:   {stage}
B058F04     Gain:                    {value:E}
B058F05     Frequency of gain:       1.000000E+00 HZ
B058F06     Number of calibrations:  0
"""


def decimation(stage, factor, delay):
    return f"""B057F03     Stage sequence number:   {stage}
B057F04     Input sample rate:       4.000000E+01
B057F05     Decimation factor:       {factor}
B057F06     Decimation offset:       0
B057F07     Estimated delay:         {delay}
B057F08     Correction applied:      {-delay}
"""


STAGES = f"""B053F03     Transfer function type:  A [Laplace Transform (Rad/sec)]
B053F04     Stage sequence number:   1
B053F05     Response in units:       m/s**2 - Acceleration
B053F06     Response out units:      V - Volts
B053F07     A0 normalization factor: 8.7964
B053F08     Normalization frequency: 1
B053F09     Number of zeroes:        1
B053F14     Number of poles:         2
#              i  real          imag          real_error    imag_error
B053F10-13     0  0.000000E+00  0.000000E+00  0.000000E+00  0.000000E+00
B053F15-18     0 -4.398200E+00  4.487100E+00  0.000000E+00  0.000000E+00
B053F15-18     1 -4.398200E+00 -4.487100E+00  0.000000E+00  0.000000E+00
{gain(1, 150)}B054F03     Transfer function type:  D
B054F04     Stage sequence number:   2
B054F05     Response in units:       V - Volts
B054F06     Response out units:      COUNTS -
B054F07     Number of numerators:    0
B054F10     Number of denominators:  0
{decimation(2, 1, 0)}{gain(2, 4.1943e5)}B061F03     Stage sequence number:   3
B061F05     Symmetry type:           C
B061F06     Response in units:       COUNTS - Digital Counts
B061F07     Response out units:      COUNTS - Digital Counts
B061F08     Number of numerators:    1
B061F09        0  5.015500E-01
{decimation(3, 2, 0.0125)}{gain(3, 1.9938)}{gain(0, 1.25439e8)}"""

WORKED_EXAMPLE = header() + STAGES

BY_REFERENCE = f"""B060F03     Number of Stages:        1
B060F04     Stage number:            1
B060F05     Number of Responses:     2
B043F05     Response type:           B
B043F06     Response in units:       PA - Pascals
B043F07     Response out units:      COUNTS
B043F08     A0 normalization factor: 1.414214
B043F09     Normalization frequency: 1
B043F10     Number of zeroes:        0
B043F15     Number of poles:         1
B043F16-19     0 -1.0 0.0 0.0 0.0
B048F05     Sensitivity:             20
B048F06     Frequency:               1
B048F07     Number of calibrations:  1
B048F08-10     0  19.0  1.0  2019,001
{gain(0, 20)}"""

OTHER_KINDS = f"""B062F03     Transfer function type:  P [Polynomial]
B062F04     Stage sequence number:   1
B062F05     Response in units:       PA - Pascals
B062F06     Response out units:      V - Volts
B062F07     Approximation type:      M [MacLaurin]
B062F08     Valid frequency units:   B [Hz]
B062F09     Lower frequency bound:   0
B062F10     Upper frequency bound:   10
B062F11     Lower bound:             0
B062F12     Upper bound:             100
B062F13     Maximum absolute error:  0
B062F14     Number of coefficients:  2
B062F15-16     0  7.0  0.0
B062F15-16     1  0.25 0.0
B055F03     Stage sequence number:   2
B055F04     Response in units:       V - Volts
B055F05     Response out units:      COUNTS - Digital Counts
B055F06     Number of responses:     2
B055F07-11     0  1.0E-03  1.0  0.0  0.0  0.0
B055F07-11     1  1.0E+01  1.0  0.0  0.0  0.0
{gain(2, 5)}{gain(0, 20)}"""
