"""Names for the places in the model's arrays."""

#: A node's two unknowns, and its two equations. Each equation stands in its unknown's place.
ANGLE, MAGNITUDE = 0, 1
P, Q = 0, 1
#: The same in flat vectors, which hold one pair after another.
ANGLES = ACTIVE = slice(0, None, 2)
MAGNITUDES = REACTIVE = slice(1, None, 2)
#: A branch's two ends, and the two settings of its ideal transformer.
FROM, TO = 0, 1
SHIFT, RATIO = 0, 1
