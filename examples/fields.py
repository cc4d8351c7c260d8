"""Fields: a viscous free fall on three time grids, and a plate on meshes that do not match."""

import mfuq_ot as mf
from mfuq_ot import problems

fall = mf.estimate_mean(problems.free_fall(), relative_tolerance=0.003, rng=0)
print(fall)
print("As an ot.Field, the last altitude is", fall.to_field().getValues()[-1], "\n")

print(mf.estimate_mean(problems.diffusion((64, 11), field=True), budget=2.0, rng=0))
