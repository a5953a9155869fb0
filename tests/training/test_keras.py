"""The public classes, used as Keras documents its own."""

import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import loa_tf
from loa_tf._support.runtime import keras, tf
from loa_tf.datasets.phantoms import phantom
from loa_tf.layers import ComplexConv2D, Regulariser, SmoothedReLU
from loa_tf.losses import SquaredError
from loa_tf.metrics import PSNR, SSIM
from loa_tf.network.general import GeneralNet
from loa_tf.network.losses import on_complex
from loa_tf.priors.ridges.layers import Ridges
from tests import toy
from tests.reference import assert_close, complex_normal

T1, T2 = (phantom((20, 24), 4, contrast, 0) for contrast in ("t1", "t2"))
LINES = np.broadcast_to(np.arange(24) % 3 == 0, (20, 24))
TASKS = {"t1": (T1, "radial:40"), "t2": (T2[:2], LINES)}
DATA = loa_tf.task_dataset(TASKS, batch=4, shuffle=False)
PAIRS = tf.data.Dataset.zip(DATA, DATA)
INPUTS, TRUTH = next(iter(DATA))
QUIET = {"verbose": 0, "shuffle": False}


class Scaled(Regulariser):
    def __init__(self, factor=1.0):
        super().__init__(filters=2, depth=1)
        self.factor, self.more = factor, ComplexConv2D(1, (1, 3), seed=0)

    def features(self, x):
        return self.factor * self.more(super().features(x))


def network(regulariser=None, tasks=("t1", "t2")):
    return loa_tf.LOANet(tasks, 2, regulariser or Regulariser(2, 2))


def same(a, b):
    return all(np.array_equal(*pair) for pair in zip(a.get_weights(), b.get_weights(), strict=True))


def test_a_batch_has_every_task_and_an_epoch_every_slice():
    shuffled = loa_tf.task_dataset(TASKS, batch=3)
    assert len(shuffled) == 2
    for inputs, truth in shuffled.as_numpy_iterator():
        assert inputs["task"].tolist() == [b"t1", b"t1", b"t2", b"t2"] and (inputs["mask"][3] == LINES).all()
        full = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(truth, (1, 2)), norm="ortho"), (1, 2))
        assert_close(inputs["kspace"][:, 0], inputs["mask"] * full, 1e-5)
    epochs = [[abs(image).sum() for _, y in shuffled for image in y.numpy()[:2]] for _ in range(4)]
    assert len(set(map(tuple, epochs))) > 1
    assert_close(np.sort(epochs), [np.sort(T1.sum((1, 2)))] * 4, 1e-5)


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        (T1, "a pair"),
        ((T1[0], LINES), r"\(n, H, W\)"),
        ((T1, LINES.T), "shape"),
        ((np.nan * T1, LINES), "NaN"),
    ],
)
def test_a_bad_task_is_named(task, cause):
    with pytest.raises(loa_tf.InputError, match=f"knees.*{cause}"):
        loa_tf.task_dataset({"knees": task})


@pytest.mark.filterwarnings("ignore:the image is probably still aliased")
def test_tasks_go_by_name_and_take_note_of_their_masks():
    ours, swapped = network(), network(tasks=("t2", "t1"))
    ours.omega.assign([2.0, -2.0]), swapped.omega.assign([-2.0, 2.0])
    np.testing.assert_array_equal(ours(INPUTS), swapped(INPUTS))
    assert [task.family for task in ours.tasks] == ["radial", "cartesian"]
    assert_close(
        loa_tf.reconstruct(INPUTS["kspace"].numpy(), INPUTS["mask"].numpy(), ours).image, ours(INPUTS), 1e-4
    )
    with pytest.raises(Exception, match="the task t2, and the network only t1"):
        network(tasks=["t1"])(INPUTS)


class Modulus(keras.losses.Loss):
    def call(self, y_true, y_pred):
        return tf.abs(y_pred - y_true)


@pytest.mark.parametrize(
    ("loss", "expected"),
    [
        (SquaredError(), 480 * 100**2 / 2),
        (SquaredError(reduction="sum"), 4 * 480 * 100**2 / 2),
        ("mse", 100**2),
        (keras.losses.MeanAbsoluteError(), 100),
        (Modulus(), 100),
        (lambda truth, image: tf.reduce_max(tf.abs(image - truth)), 100),
    ],
)
def test_every_loss_sees_the_imaginary_part(loss, expected):
    assert float(on_complex(loss)(TRUTH + 100j, TRUTH)) == pytest.approx(expected, rel=1e-5)


def test_evaluate_gives_complex_losses_and_the_fields_scores():
    model = network()
    model.compile(loss=Modulus(), metrics=[PSNR(), SSIM(), "mse"])
    arrays = {name: INPUTS[name].numpy() for name in ("kspace", "mask")} | {"task": np.int32([0, 0, 1, 1])}
    images = model.predict(arrays, verbose=0)
    logs = model.evaluate(arrays, images + 100j, return_dict=True, verbose=0)
    assert (logs["loss"], logs["mse"]) == pytest.approx((100, 100**2))
    logs, pairs = (
        model.test_on_batch(arrays, TRUTH, return_dict=True),
        [*zip(abs(TRUTH.numpy()), abs(images), strict=True)],
    )
    for name, score in (("psnr", peak_signal_noise_ratio), ("ssim", structural_similarity)):
        assert logs[name] == pytest.approx(
            np.mean([score(a, b, data_range=a.max()) for a, b in pairs]), rel=1e-4
        )


def test_what_would_drop_the_imaginary_part_is_refused():
    for options in ({"loss": "mape"}, {"metrics": [keras.metrics.RootMeanSquaredError()]}):
        with pytest.raises(loa_tf.InputError, match="is for real numbers"):
            network().compile(**options)
    with pytest.raises(loa_tf.InputError, match="gives complex numbers"):
        on_complex(lambda truth, image: (image - truth) ** 2)(TRUTH, TRUTH)


def test_fit_learns_on_tasks_of_different_sizes_and_the_file_goes_on(tmp_path):
    data = loa_tf.task_dataset({"t1": TASKS["t1"], "t2": (T2[:, :16, :18], "cartesian:50")}, shuffle=False)
    model = network()
    model.compile(keras.optimizers.Adam(0.03), SquaredError(), metrics=[PSNR()])
    history = model.fit(data, validation_data=data, epochs=3, **QUIET).history
    assert history["val_loss"][-1] < history["loss"][0] and (model.task_weights != 0.5).all()
    small, large = model.predict(data, verbose=0)[::-1]
    errors = [np.sum(abs(a - b) ** 2, (1, 2)) / 2 for a, b in ((large, T1), (small, T2[:, :16, :18]))]
    assert history["val_loss"][-1] == pytest.approx(np.mean(errors), rel=1e-4)
    model.save(tmp_path / "m.keras")
    loaded = keras.saving.load_model(tmp_path / "m.keras")
    assert same(loaded, model) and loaded.tasks == model.tasks and loaded.optimizer.iterations == 6
    assert same(loa_tf.load_model(tmp_path / "m.keras"), model)


def test_the_trainer_takes_keras_callbacks_and_its_files_load(tmp_path):
    trainer, seen = loa_tf.BilevelTrainer(network(), k=2, inner_limit=1), []
    trainer.compile(keras.optimizers.Adam(1e-3), metrics=[PSNR()], steps_per_execution=2)
    callbacks = [
        keras.callbacks.LearningRateScheduler(lambda epoch: 0.0 if epoch else 0.02),
        keras.callbacks.EarlyStopping("val_psnr", patience=1),
        keras.callbacks.ModelCheckpoint(tmp_path / "last.keras"),
        keras.callbacks.ModelCheckpoint(tmp_path / "last.weights.h5", save_weights_only=True),
        keras.callbacks.TensorBoard(tmp_path / "board", histogram_freq=1),
        keras.callbacks.LambdaCallback(on_epoch_end=lambda *_: seen.append(toy.weights(trainer.network))),
    ]
    history = trainer.fit(PAIRS, validation_data=PAIRS, epochs=5, callbacks=callbacks, **QUIET).history
    assert seen[0] == seen[1] != toy.weights(network()) and len(seen) == 2  # a rate of 0 holds θ and ω
    assert history["delta"] == pytest.approx([1e-3 * 0.95, 1e-3 * 0.95**3])
    assert (history["loss"][1], history["psnr"][1]) == pytest.approx(
        (history["val_loss"][1], history["val_psnr"][1])
    )
    assert len(list((tmp_path / "board").rglob("events*"))) == 2

    loaded, fresh = keras.saving.load_model(tmp_path / "last.keras"), loa_tf.BilevelTrainer(network())
    fresh.compile()
    fresh.load_weights(tmp_path / "last.weights.h5")
    for each in (loaded, fresh):
        np.testing.assert_equal(*([v.numpy() for v in t.state().values()] for t in (each, trainer)))
    assert loaded.config.k == 2 and same(loa_tf.load_model(tmp_path / "last.keras"), trainer.network)
    kspace = INPUTS["kspace"].numpy()[:1]
    assert_close(loa_tf.reconstruct(kspace, model=tmp_path / "last.keras").image, trainer(INPUTS)[:1], 1e-4)


def test_the_trainer_runs_eagerly_with_any_optimiser_and_leaves_frozen_layers():
    model, weights = network(), network().regulariser.get_weights()
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum(tf.abs(model(INPUTS) - TRUTH) ** 2) / 2
    slope = tape.gradient(loss, model.log_alpha.value)
    model.regulariser.trainable = False
    trainer = loa_tf.BilevelTrainer(model, k=1, inner_limit=1, lambda_start=0.0)
    trainer.compile(keras.optimizers.SGD(0.01), run_eagerly=True)
    trainer.train_on_batch((INPUTS, TRUTH), (INPUTS, TRUTH))
    assert_close(model.log_alpha.numpy(), -0.01 * slope, 1e-3)
    np.testing.assert_equal(model.regulariser.get_weights(), weights)
    with pytest.raises(loa_tf.InputError, match="zip"):
        trainer.fit(DATA, **QUIET)


def test_algorithm_2_refuses_a_model_that_has_no_second_derivative():
    trainer = loa_tf.BilevelTrainer(loa_tf.load_model("general"))
    trainer.compile(run_eagerly=True)
    trainer.network.stair.assign(1)
    with pytest.raises(loa_tf.InputError, match="no second derivative"):
        trainer.penalty_gradient((INPUTS | {"task": tf.zeros(4, tf.int32)}, TRUTH))


def test_the_summary_shows_each_layer_and_its_shape():
    lines = []
    loa_tf.LOANet(["t1"]).summary(print_fn=lambda text, **_: lines.append(text))
    text = "".join(lines)
    assert text.count("ComplexConv2D") == 3 and text.count("(None, None, None, 4)") == 4
    assert "648" in text and "?" not in text and "unbuilt" not in text, text


def test_an_own_regulariser_runs_as_layers_and_survives_files_copies_and_training(tmp_path):
    model = network(Scaled(3.0))
    model.regulariser.more.real.assign_add(tf.ones(model.regulariser.more.real.shape))
    images = model(INPUTS)
    assert model.backend == "keras" and abs(images - network(Scaled(1.0))(INPUTS)).numpy().max() > 1e-3
    model.save(path := tmp_path / "own.keras")
    clone = keras.models.clone_model(model)
    clone.set_weights(model.get_weights())
    for copy in (keras.saving.load_model(path), loa_tf.load_model(path), clone):
        np.testing.assert_array_equal(copy(INPUTS), images)
    with pytest.raises(loa_tf.InputError, match="cannot stand in"):
        loa_tf.load_model(path, "fused")

    small = {"data": {"crop": [20, 24], "patients": [1, 1, 1], "slices": 1}}
    small["training"] = {"stairs": [2], "rounds": [2], "descent_weight": 0, "optimizer": "adam"}
    run = loa_tf.train(start=path, masks="radial:40", config=small, output=tmp_path / "run", progress=False)
    tuned = loa_tf.load_model(run.folder).regulariser
    assert type(tuned) is Scaled and tuned.factor == 3 and run.gain > 0
    assert 0 < abs(tuned.more.real - model.regulariser.more.real).numpy().max() < 0.02


def test_a_file_names_the_regulariser_that_it_needs(tmp_path):
    network(Scaled()).save(tmp_path / "own.keras")
    with pytest.MonkeyPatch.context() as patch, pytest.raises(loa_tf.InputError, match="your own, Scaled"):
        patch.delitem(keras.saving.get_custom_objects(), keras.saving.get_registered_name(Scaled))
        loa_tf.load_model(tmp_path / "own.keras")


def test_a_layer_that_was_swapped_in_runs_and_is_not_saved_as_the_stock_one(tmp_path):
    regulariser = Regulariser(2, 2)
    regulariser.activation = SmoothedReLU(0.5)
    model = network(regulariser)
    assert model.backend == "keras"
    with pytest.raises(loa_tf.InputError, match="cannot be copied or saved"):
        model.save(tmp_path / "swapped.keras")


def test_a_subclass_of_ridges_is_what_runs(tmp_path):
    class Doubled(Ridges):
        def value(self, x, epsilon):
            return 2 * super().value(x, epsilon)

    usual, x = loa_tf.load_model("general"), TRUTH.numpy()[:1]
    model = GeneralNet(usual.tasks, Doubled(usual.config), config=usual.config)
    model.set_weights(usual.get_weights())
    model.save(tmp_path / "doubled.keras")
    for each in (model, loa_tf.load_model(tmp_path / "doubled.keras")):
        ours, stock = each.snapshot().prior, usual.snapshot().prior
        assert_close(ours(x, 0.1)[1], 2 * stock(x, 0.1)[1], 1e-4)
        assert_close(ours.pulling(0.2)(x, 0.1)[1], 2 * stock.pulling(0.2)(x, 0.1)[1], 1e-4)


@pytest.mark.parametrize(
    "arguments", [(3, 2), ((3, 5), (2, 1), "same"), (3, 1, "valid", 2), (2, 1, "same", (1, 3))]
)
def test_the_convolution_takes_conv2ds_arguments(arguments):
    z = complex_normal(np.random.default_rng(0), (2, 9, 10, 3)).astype(np.complex64)
    ours = ComplexConv2D.from_config(ComplexConv2D(4, *arguments).get_config())
    result, (*placed, rate) = ours(z), (*arguments[:3], arguments[3] if len(arguments) > 3 else 1)

    def real(x, kernel):
        layer = keras.layers.Conv2D(4, *placed, dilation_rate=rate, use_bias=False)
        layer.build(x.shape), layer.kernel.assign(kernel)
        return layer(x).numpy()

    parts = [real(z.real, w) + 1j * real(z.imag, w) for w in (ours.real, ours.imag)]
    assert_close(result, parts[0] + 1j * parts[1], 1e-5)
    assert ours(keras.Input(z.shape[1:], 2, "complex64")).shape == result.shape
