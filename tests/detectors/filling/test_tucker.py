import numpy as np

from pvsentry.detectors.filling.tucker import complete, embed, noise_variance, sweep, unembed


def waves(noise):
    """One sine wave mixed into eight inputs: a Hankel tensor of ranks (2, 2, 2)."""
    rng = np.random.default_rng(0)
    phase = np.arange(400)[:, None] * 0.7 + rng.uniform(0, 6, 8)
    return np.sin(phase).astype(np.float32), rng.normal(0, noise, phase.shape).astype(np.float32)


def test_each_row_of_the_embedding_is_a_window():
    table = np.array([[1, 10], [2, 20], [3, 30]], np.float32)
    assert embed(table, 2).tolist() == [[1, 10, 2, 20], [2, 20, 3, 30]]


def test_unembedding_averages_the_copies_of_each_value():
    assert unembed(np.array([[1.0, 2.0], [4.0, 5.0]]), 2).ravel().tolist() == [1, 3, 5]


def test_the_ranks_and_the_noise_are_read_from_the_data():
    signal, noise = waves(0.05)
    variance = noise_variance(signal + noise)
    model = sweep(embed(signal + noise, 5), 5, variance)
    assert 0.04 < np.sqrt(variance) < 0.06
    assert [factor.shape[1] for factor in (model.lag_factor, model.input_factor, model.basis)] == [2, 2, 2]


def test_completion_recovers_cells_and_whole_rows_from_a_blank_guess():
    signal, noise = waves(0.01)
    seen = np.random.default_rng(1).random(signal.shape) > 0.3
    seen[::17] = False
    weight = seen.astype(np.float32)
    table = (signal + noise) * weight
    for _ in range(4):
        table = complete(table, weight, lags=5, sweeps=10)
    assert np.abs(table - signal)[~seen].mean() < 0.02
    assert np.array_equal(table[seen], (signal + noise)[seen])
