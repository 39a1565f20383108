"""Train the classifier of the dependence class, and write its weights into the package.

Run it after any change to the summaries or to the laws. It takes about 17 minutes on two cores.
"""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import jax.numpy as jnp
import numpy as np
from records import training_records

from jaxtail.estimation.class_verdict import limit_of_chi
from jaxtail.neural import classifier
from jaxtail.neural.classifier import CHI_EDGES, IS_DEPENDENT, Classifier, Voter
from jaxtail.neural.descent import descended
from jaxtail.neural.familiarity import Familiarity
from jaxtail.neural.layers import Dense, log_sum_exp, new_perceptron
from jaxtail.runtime.threads import map_on_cores

SEED = 0
CHUNK = 500
HELD_OUT = 0.04
LEAST_VARIANCE = 0.1
WIDTH = 128
VOTERS = 4
CODE = 16
AUTOCORRELATION = 6  # its place among the summaries
WEIGHT_OF_CLASS = 2.0
WEIGHT_OF_CHI = 0.5


def simulated(count):
    chunks = [range(start, min(start + CHUNK, count)) for start in range(0, count, CHUNK)]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        return [np.concatenate(part) for part in zip(*pool.map(partial(training_records, SEED), chunks), strict=True)]


def loss(voter, examples):
    of_record, family, of_groups, bins = examples
    of_families, of_chi = voter(of_record, of_groups)
    is_dependent = jnp.asarray(IS_DEPENDENT)[family]
    of_class = log_sum_exp(jnp.where(is_dependent[:, None] == IS_DEPENDENT, of_families, -1e9))
    of_family = jnp.take_along_axis(of_families, family[:, None], axis=1)[:, 0]
    of_bins = jnp.take_along_axis(of_chi, bins[..., None], axis=2).mean(axis=(1, 2))
    return -jnp.mean(of_family + WEIGHT_OF_CLASS * of_class + WEIGHT_OF_CHI * is_dependent * of_bins)


def trained(of_record, family, of_groups, chi, held_out, epochs):
    record_whitening = Dense.whitening(of_record, LEAST_VARIANCE)
    group_whitening = Dense.whitening(np.vstack(of_groups[:20_000]), LEAST_VARIANCE)
    bins = np.digitize(chi, CHI_EDGES[1:-1])
    examples = record_whitening(of_record), family, group_whitening(of_groups), bins

    def voter(number):
        rng = np.random.default_rng([SEED, 1, number])
        start = Voter(
            new_perceptron(rng, of_record.shape[1], WIDTH, WIDTH, WIDTH),
            new_perceptron(rng, WIDTH, len(IS_DEPENDENT)),
            new_perceptron(rng, WIDTH + of_groups.shape[2], WIDTH // 2, len(CHI_EDGES) - 1),
        )
        return descended(rng, start, loss, examples, epochs)

    voters = tuple(map_on_cores(voter, range(VOTERS)))
    rng = np.random.default_rng([SEED, 2])
    familiarity = Familiarity.trained(rng, examples[0], record_whitening(held_out), CODE, epochs)
    return Classifier(record_whitening, group_whitening, voters, familiarity)


def print_calibration(network, of_record, family, of_groups, chi):
    """On records that it has not seen, from the same prior."""
    votes = network(of_record, of_groups)
    probability = votes.families @ IS_DEPENDENT
    is_dependent = IS_DEPENDENT[family]
    print(f"log loss {-np.log(np.where(is_dependent, probability, 1 - probability)).mean():.4f}")
    bins = np.digitize(probability, [0.02, 0.05, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 0.98])
    print("records  mean probability  share dependent")
    for own in (bins == each for each in np.unique(bins)):
        print(f"{own.sum():7}  {probability[own].mean():16.3f}  {is_dependent[own].mean():15.3f}")
    ends = np.array([limit_of_chi(bins * each)[1:] for bins, each in zip(votes.chi[:, 0], probability, strict=True)])
    print(
        f"95% intervals hold the limit of chi in {np.mean((ends[:, 0] <= chi[:, 0]) & (chi[:, 0] <= ends[:, 1])):.1%}"
    )


def save(path, network):
    # Half precision is enough for all but the whitening, which takes small differences.
    halved = network._replace(voters=jax.tree.map(np.float16, network.voters))
    np.savez_compressed(path, *jax.tree.leaves(halved), voters=len(network.voters))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=300_000)
    parser.add_argument("--epochs", type=int, default=12)
    parser.add_argument("--out", default=Path(classifier.__file__).with_name(classifier.WEIGHTS))
    options = parser.parse_args()
    records = simulated(options.records)
    cut = round(HELD_OUT * options.records)
    network = trained(*(part[cut:] for part in records), records[0][:cut], options.epochs)
    is_serial = records[0][:cut, AUTOCORRELATION] > 0.2
    for title, own in ("Independent rows", ~is_serial), ("Serial dependence", is_serial):
        print(f"\n{title}")
        print_calibration(network, *(part[:cut][own] for part in records))
    save(options.out, network)


if __name__ == "__main__":
    main()
