"""For Pyomo's own command:  pyomo solve --solver=buyin.bnb models/for_pyomo_solve.py"""

import pyomo_buyin as pb

model = pb.min_risk(pb.examples.five_assets(), target_return=0.25, min_weight=0.05)
