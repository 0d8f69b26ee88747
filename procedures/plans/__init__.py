"""The pieces that plans are built from, each used with `yield from`.

basic      rest, settle, stabilise, discharge, confirm
charging   charge, charge_and_rest: the maker's method
presets    the stages behind each preset, and each chemistry's usual one
repeating  until_valid, GaveUp: repeat a measurement that an interruption made void
profiles   load profiles A and B
"""
