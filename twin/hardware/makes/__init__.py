"""The twin as each make of Modbus inverter.

Each register map is written out here, and none is taken from a profile, or a wrong address would pass.
"""
