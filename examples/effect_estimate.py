"""
From a graph to an effect
=========================

A graph tells which columns to adjust for. Here exercise lowers blood pressure by 1 per unit, but
older people exercise less and have higher pressure, so a plain regression overstates that.
"""

import numpy as np
import pandas as pd
from dowhy import CausalModel

from sklearn_rcd import OrderRefiner
from sklearn_rcd.inspection import total_effect

rng = np.random.default_rng(0)
age, parks, *noise = rng.normal(size=(5, 5000))
exercise = parks - age + noise[0]
pressure = 2 * age - exercise + noise[1]
pills = pressure + noise[2]
people = pd.DataFrame(
    {"age": age, "parks": parks, "exercise": exercise, "pressure": pressure, "pills": pills}
)

graph = OrderRefiner().fit(people).graph_
print(graph)
print(total_effect(graph, people, "exercise", "pressure"))

# %%
# For instruments, front doors or mediation, pass the graph to DoWhy. It needs a DAG. Every edge is
# directed here, so there is only one. Where an edge at the treatment is undirected, ``to_dag``
# picks a direction, and the estimate depends on that pick.
causal_model = CausalModel(people, "exercise", "pressure", graph=graph.to_dag())
estimand = causal_model.identify_effect()
estimate = causal_model.estimate_effect(estimand, method_name="backdoor.linear_regression")

print("Adjusted for:", estimand.get_backdoor_variables())
print(f"Effect: {estimate.value:.2f}")
print(f"Slope with no adjustment: {np.polyfit(exercise, pressure, 1)[0]:.2f}")
