"""Why Model 2's errors exceed those of Huser, Opitz and Thibaud (2017, Table 1), at β = γ = λ = ν = 1."""

from dataclasses import replace

import numpy as np

import jaxtail as jt
from jaxtail.analysis.preparation import prepare

TRUTH = {"range": 1.0, "smooth": 1.0, "beta": 1.0, "gamma": 1.0}
WAYS = "ranks", "ranks, climbing from the truth", "known margins"

results = []
for seed in range(30):
    data = jt.simulate("hot", 15, rows=1000, fix=TRUTH, seed=seed)
    ranked, known = (prepare(data, model="hot", fix=None, precision=0.4, margins=x) for x in ("rank", "uniform"))
    fits = ranked.run(), replace(ranked, model=ranked.model.replace(**TRUTH)).run(warm=True), known.run()
    results.append([[*(fit.params[name] - truth for name, truth in TRUTH.items()), fit.loglik] for fit in fits])
results = np.array(results)
for way, errors in zip(WAYS, 100 * results[..., :4].swapaxes(0, 1), strict=True):
    print(f"{way}: bias {errors.mean(axis=0).round()}, sd {errors.std(axis=0).round()}")
print("The full search's lead in log-likelihood:", np.sort(results[:, 0, 4] - results[:, 1, 4]).round(1))
