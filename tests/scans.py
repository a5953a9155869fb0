"""Scans and files for tests. Each file is written by the library that owns its format."""

import functools

import ismrmrd
import numpy as np
import pydicom
from click.testing import CliRunner

from loa_tf.cli import main
from loa_tf.physics.acquisition import acquire
from loa_tf.settings.config import NetworkConfig

SHAPE = (36, 31)


def head(shape=SHAPE, slices=3, size=0.8):
    """Lopsided ellipses with a peak of 1, different in each slice."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, n) / size for n in shape), indexing="ij")
    outline = 0.6 * (np.hypot(x, y) < 1)
    spots = [0.4 * (np.hypot(x - 0.3, 1.5 * y + 0.2 * n - 0.4) < 0.35) for n in range(slices)]
    return (outline + np.stack(spots)).astype(np.float32)


def full_scan(shape=SHAPE, slices=3, coils=1, **options):
    return acquire(head(shape, slices), np.ones(shape), phase=True, coils=coils, **options)


def error(image, truth):
    return np.linalg.norm(image - truth) / np.linalg.norm(truth)


def run(*arguments, code=0):
    result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


@functools.cache
def total_variation_model():
    """A network whose one layer takes finite differences: a known prior, which needs no training."""
    from loa_tf.models.tasks import Task
    from loa_tf.network.model import LOANet

    config = NetworkConfig(filters=2, depth=1, phases=20, input_gain=0.03, epsilon_start=1e-3, tau_start=1.0)
    model = LOANet([Task("radial:20", "radial", 0.2)], config=config)
    differences = np.zeros((3, 3, 1, 2), np.float32)
    differences[1, 1], differences[2, 1, 0, 0], differences[1, 2, 0, 1] = -1, 1, 1
    (layer,) = model.regulariser.convolutions
    layer.real.assign(differences)
    layer.imag.assign(0 * differences)
    model.omega.assign([-1.0])
    return model


def ismrmrd_header(encoded, recon=None, trajectory="cartesian", centre=None, calibration="embedded"):
    """Voxels of 2 x 3 x 5 mm."""
    xsd = ismrmrd.xsd

    def space(x, y, z=1):
        field = xsd.fieldOfViewMm(x=2.0 * x, y=3.0 * y, z=5.0)
        return xsd.encodingSpaceType(matrixSize=xsd.matrixSizeType(x=x, y=y, z=z), fieldOfView_mm=field)

    limit = xsd.limitType(minimum=0, maximum=encoded[1] - 1, center=centre or encoded[1] // 2)
    factor = xsd.accelerationFactorType(kspace_encoding_step_1=1, kspace_encoding_step_2=1)
    encoding = xsd.encodingType(
        encodedSpace=space(*encoded),
        reconSpace=space(*(recon or encoded)),
        encodingLimits=xsd.encodingLimitsType(kspace_encoding_step_1=limit),
        trajectory=xsd.trajectoryType(trajectory),
        parallelImaging=xsd.parallelImagingType(
            accelerationFactor=factor, calibrationMode=xsd.calibrationModeType(calibration)
        ),
    )
    conditions = xsd.experimentalConditionsType(H1resonanceFrequency_Hz=128_000_000)
    return xsd.ToXML(xsd.ismrmrdHeader(experimentalConditions=conditions, encoding=[encoding]))


def line(samples, column=0, *flags, echo=None, position=(0, 0, 0), **counters):
    """One readout (coils, samples), which runs from front to back in an axial slice."""
    acquisition = ismrmrd.Acquisition.from_array(np.ascontiguousarray(samples, np.complex64))
    acquisition.center_sample = echo or samples.shape[1] // 2
    acquisition.read_dir[:], acquisition.phase_dir[:] = (0, 1, 0), (1, 0, 0)
    acquisition.slice_dir[:], acquisition.position[:] = (0, 0, 1), position
    for name, value in {"kspace_encode_step_1": column, **counters}.items():
        setattr(acquisition.idx, name, value)
    for flag in flags:
        acquisition.set_flag(flag)
    return acquisition


def write_ismrmrd(path, header, lines):
    with ismrmrd.File(path, "w") as file:
        file["dataset"].header = ismrmrd.xsd.CreateFromDocument(header)
        file["dataset"].acquisitions = lines
    return path


def write_dicom(folder, volume, series=1, suffix=".dcm"):
    """Axial slices 4 mm apart, stored as (value + 10) / 2, and numbered against their order."""
    folder.mkdir(parents=True, exist_ok=True)
    for index, pixels in enumerate(volume):
        dataset = pydicom.Dataset()
        dataset.SOPClassUID = pydicom.uid.MRImageStorage
        dataset.set_pixel_data(np.round((pixels + 10) / 2).astype(np.uint16), "MONOCHROME2", 16)
        dataset.SeriesInstanceUID, dataset.SeriesNumber = f"1.2.3.{series}", series
        dataset.InstanceNumber = len(volume) - index
        dataset.RescaleSlope, dataset.RescaleIntercept = 2, -10
        dataset.PixelSpacing, dataset.SliceThickness = [0.5, 0.75], 3
        dataset.ImageOrientationPatient = [1, 0, 0, 0, 1, 0]
        dataset.ImagePositionPatient = [-20, -30, 7 + 4 * index]
        dataset.save_as(folder / f"s{series}-{dataset.InstanceNumber}{suffix}", enforce_file_format=True)
    return folder


def lines(shape, step=2, centre=12):
    """A mask of every `step`-th column, and a block of `centre` columns about zero frequency."""
    offset = np.arange(shape[1]) - shape[1] // 2
    return np.tile((offset % step == 0) | (abs(offset + 0.5) < centre / 2), (shape[0], 1))
