from mpinegf.solvers.cost import Cost
def predict(setup, ranks): return Cost()
