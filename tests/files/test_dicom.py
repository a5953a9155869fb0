import shutil
import subprocess

import nibabel as nib
import numpy as np
import PIL.Image
import pydicom
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydicom import uid

from loa_tf._support.errors import InputError
from loa_tf.files import Geometry, Image, is_scan_file, read_image, write_image
from tests.scans import SHAPE, full_scan, head, ismrmrd_header, line, run, write_dicom, write_ismrmrd

VOLUME = np.round(500 * head()) * 2
TURN = nib.eulerangles.euler2mat(0.3, -0.2, 1.1)
OBLIQUE = nib.affines.from_matvec(TURN * (0.5, 0.75, 4), (-20, 31, 7))


@pytest.fixture
def dcm2niix(tmp_path):
    program = shutil.which("dcm2niix") or pytest.skip("needs dcm2niix on the PATH")

    def convert(folder):
        subprocess.run([program, "-z", "n", "-f", "theirs", "-o", tmp_path, folder], check=True)
        return nib.as_closest_canonical(nib.load(tmp_path / "theirs.nii"))

    return convert


def canonical(data, affine):
    return nib.as_closest_canonical(nib.Nifti1Image(data.T.swapaxes(0, 1), affine))


def edit(path, to=None, **tags):
    dataset = pydicom.dcmread(path)
    dataset.update({"SOPInstanceUID": uid.generate_uid(), **tags})
    dataset.save_as(to or path)


def item(**tags):
    dataset = pydicom.Dataset()
    dataset.update(tags)
    return [dataset]


@pytest.mark.parametrize("suffix", [".dcm", ".IMA", ""])
def test_dicom_series(tmp_path, suffix):
    volume = np.round(500 * head()) * 2
    folder = write_dicom(tmp_path / "series", volume, suffix=suffix)
    (folder / f"._s1-1{suffix}").write_bytes(b"\0\5\26\7")
    image = read_image(folder)
    assert_array_equal(image.data, volume)
    assert_allclose(image.geometry.affine @ (2, 4, 1, 1), (20 - 4 * 0.75, 30 - 2 * 0.5, 11, 1))
    assert is_scan_file(folder) and not any(map(is_scan_file, folder.iterdir()))
    write_dicom(folder, 2 * volume, series=2, suffix=suffix)
    with pytest.raises(InputError, match="2 series"):
        read_image(folder)
    assert_array_equal(read_image(folder, volume=1).data, 2 * volume)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"EchoTime": 9}, {"EchoTime": 80}),
        ({"TriggerTime": 40}, {"TriggerTime": 300}),
        ({"ImageType": ["ORIGINAL", "PRIMARY", "M"]}, {"ImageType": ["ORIGINAL", "PRIMARY", "P"]}),
        ({"InstanceNumber": 1}, {"InstanceNumber": 7}),
    ],
)
@pytest.mark.parametrize("slices", [2, 3])
def test_repeated_positions_are_volumes(tmp_path, first, second, slices):
    for path in list(write_dicom(tmp_path, VOLUME[:slices]).iterdir()):
        edit(path, tmp_path / f"a{path.name}", RescaleIntercept=90, **second)
        edit(path, **first)
    with pytest.raises(InputError, match="holds 2 .* `volume` 0 to 1"):
        read_image(tmp_path)
    for volume in (0, 1):
        image = read_image(tmp_path, volume=volume)
        assert_array_equal(image.data, VOLUME[:slices] + 100 * volume)
        assert image.geometry.affine[2, 2] == 4


def test_a_copy_of_a_file_is_no_repetition(tmp_path):
    shutil.copy(write_dicom(tmp_path, VOLUME) / "s1-2.dcm", tmp_path / "s1-2 (copy).dcm")
    assert_array_equal(read_image(tmp_path).data, VOLUME)


@pytest.mark.parametrize(
    "tags",
    [
        {"ImageOrientationPatient": [0, 1, 0, 0, 0, -1]},
        {"ImageType": ["DERIVED", "SECONDARY", "LOCALIZER"]},
        {"Rows": SHAPE[1], "Columns": SHAPE[0]},
    ],
)
def test_a_localiser_is_left_out(tmp_path, tags):
    clean = read_image(write_dicom(tmp_path, VOLUME))
    edit(
        tmp_path / "s1-1.dcm",
        tmp_path / "scout.dcm",
        InstanceNumber=0,
        ImagePositionPatient=[0, 0, 0],
        **tags,
    )
    with pytest.warns(UserWarning, match="Left out scout.dcm"):
        image = read_image(tmp_path)
    assert_array_equal(image.data, VOLUME)
    assert_array_equal(image.geometry.affine, clean.geometry.affine)


def test_a_missing_slice_is_reported(tmp_path):
    (write_dicom(tmp_path, 1000 * head(slices=5)) / "s1-2.dcm").unlink()
    with pytest.warns(UserWarning, match="not parallel and evenly spaced"):
        read_image(tmp_path)


@pytest.mark.parametrize("syntax", [uid.DeflatedExplicitVRLittleEndian, uid.RLELossless, None])
def test_transfer_syntaxes_and_files_with_no_preamble(tmp_path, syntax):
    for path in write_dicom(tmp_path, VOLUME).iterdir():
        dataset = pydicom.dcmread(path)
        if syntax is None:
            dataset.preamble, dataset.file_meta = None, pydicom.dataset.FileMetaDataset()
        elif syntax.is_compressed:
            dataset.compress(syntax)
        else:
            dataset.file_meta.TransferSyntaxUID = syntax
        dataset.save_as(path)
    assert_array_equal(read_image(tmp_path).data, VOLUME)


def test_a_compression_that_cannot_be_decoded_names_the_decoders(tmp_path):
    dataset = pydicom.dcmread(write_dicom(tmp_path, VOLUME) / "s1-1.dcm")
    dataset.file_meta.TransferSyntaxUID = uid.JPEGLosslessSV1
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(64)])
    dataset.save_as(tmp_path / "s1-1.dcm")
    with pytest.raises(InputError, match="s1-1.dcm is compressed as JPEG Lossless.*pip install"):
        read_image(tmp_path)


def test_an_enhanced_file_is_parsed_twice_however_many_frames_it_has(tmp_path, monkeypatch):
    dataset = pydicom.dcmread(write_dicom(tmp_path / "plain", VOLUME) / "s1-1.dcm")
    places = [(echo, index) for index in (2, 0, 1) for echo in (2, 1)]
    dataset.set_pixel_data(np.array([VOLUME[n] for _, n in places], np.uint16), "MONOCHROME2", 16)
    dataset.SharedFunctionalGroupsSequence = item(PixelMeasuresSequence=item(PixelSpacing=[2, 3]))
    dataset.PerFrameFunctionalGroupsSequence = [
        item(
            PlanePositionSequence=item(ImagePositionPatient=[0, 0, 5 * index]),
            MREchoSequence=item(EffectiveEchoTime=10.0 * echo),
            PixelValueTransformationSequence=item(RescaleSlope=echo, RescaleIntercept=0),
        )[0]
        for echo, index in places
    ]
    dataset.save_as(tmp_path / "enhanced.dcm")
    reads, dcmread = [], pydicom.dcmread
    monkeypatch.setattr(pydicom, "dcmread", lambda *a, **k: reads.append(a) or dcmread(*a, **k))
    image = read_image(tmp_path / "enhanced.dcm", volume=1)
    assert_array_equal(image.data, 2 * VOLUME)
    assert_allclose(nib.affines.voxel_sizes(image.geometry.affine), (2, 3, 5))
    assert len(reads) == 2


def test_a_mosaic_is_cut_into_its_slices(tmp_path):
    plain = read_image(write_dicom(tmp_path / "plain", VOLUME))
    sheet = np.block([[VOLUME[0], VOLUME[1]], [VOLUME[2], 0 * VOLUME[0]]])
    dataset = pydicom.dcmread(write_dicom(tmp_path, sheet[None]) / "s1-1.dcm")
    dataset.ImageType, dataset.SpacingBetweenSlices = ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], 4
    dataset.ImagePositionPatient = [-20 - 0.75 * SHAPE[1] / 2, -30 - 0.5 * SHAPE[0] / 2, 7]
    dataset.save_as(tmp_path / "s1-1.dcm")
    with pytest.raises(InputError, match="mosaic that does not say how many"):
        read_image(tmp_path)
    dataset.private_block(0x19, "SIEMENS MR HEADER", create=True).add_new(0x0A, "US", 3)
    dataset.save_as(tmp_path / "s1-1.dcm")
    assert_array_equal(read_image(tmp_path).data, VOLUME)
    assert_allclose(read_image(tmp_path).geometry.affine, plain.geometry.affine)


def test_a_real_mosaic_as_dcm2niix_reads_it(tmp_path, formats, dcm2niix):
    (tmp_path / "in").mkdir()
    image = read_image(shutil.copy(formats / "dicom_mosaic.dcm", tmp_path / "in"))
    ours, theirs = canonical(image.data, image.geometry.affine), dcm2niix(tmp_path / "in")
    assert_array_equal(ours.get_fdata(), theirs.get_fdata())
    assert_allclose(ours.affine, theirs.affine, atol=1e-3)


def test_real_compressed_frames(formats):
    plain, compressed = (read_image(formats / f"dicom_{name}.dcm").data for name in ("enhanced", "jpeg2000"))
    assert plain.shape == (10, 64, 64)
    assert_array_equal(compressed, plain)


@pytest.mark.parametrize("affine", [OBLIQUE, OBLIQUE * (1, 1, -1, 1)], ids=["right-handed", "left-handed"])
@pytest.mark.parametrize(("volumes", "scale", "gain"), [(1, 2e-6, 1e9), (1, 700, 1), (2, 3e8, 1)])
def test_a_written_series_as_dcm2niix_reads_it(tmp_path, dcm2niix, affine, volumes, scale, gain):
    data = scale * head() * np.arange(1, volumes + 1)[:, None, None, None]
    write_image(tmp_path / "out.dcm", [Image(1j * volume, Geometry(affine)) for volume in data])
    ours, theirs = canonical(gain * data, affine), dcm2niix(tmp_path / "out.dcm")
    assert_allclose(theirs.get_fdata().squeeze(), ours.get_fdata().squeeze(), atol=1e-4 * scale * gain)
    assert_allclose(theirs.affine, ours.affine, atol=1e-3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("data", [head() - 0.25, 0 * head(), head()[:1]])
def test_a_written_series_reads_back_and_is_marked(tmp_path, monkeypatch, data):
    monkeypatch.setattr(pydicom.config.settings, "reading_validation_mode", pydicom.config.RAISE)
    write_image(tmp_path / "out.dcm", data)
    assert_allclose(read_image(tmp_path / "out.dcm").data, data, atol=2e-5)
    files = [pydicom.dcmread(path) for path in (tmp_path / "out.dcm").iterdir()]
    assert len({file.SOPInstanceUID for file in files}) == len(data)
    assert len({file.SeriesInstanceUID for file in files}) == 1
    for file in files:
        assert list(file.iterall()) and file.ImageType[0] == "DERIVED"
        assert "NOT FOR DIAGNOSIS" in file.SeriesDescription


@pytest.mark.parametrize(
    "geometry", [Geometry(-np.eye(4)[[1, 0, 2, 3]] * (1, 1, 1, -1)), Geometry()], ids=["placed", "unplaced"]
)
@pytest.mark.parametrize("peak", [1e-12, 3e-4, 1, 255, 256, 3e4, 9e8, 1e15])
def test_dcmtk_shows_any_units_and_we_read_them_back(tmp_path, geometry, peak):
    program = shutil.which("dcm2pnm") or pytest.skip("needs DCMTK on the PATH")
    ramp = np.linspace(0, 1, 1024).reshape(1, 32, 32)
    write_image(tmp_path / "out.dcm", Image(peak * ramp, geometry))
    subprocess.run([program, "+Wi", "1", tmp_path / "out.dcm/00001.dcm", tmp_path / "out.pgm"], check=True)
    assert_allclose(PIL.Image.open(tmp_path / "out.pgm"), 255 * ramp[0], atol=2)
    assert_allclose(read_image(tmp_path / "out.dcm").data, peak * ramp, atol=2e-5 * peak)


def test_a_series_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    folder = tmp_path / "out.dcm"
    write_image(folder, head())
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_image(folder, head()[:2])
    write_image(folder, head()[:2], overwrite=True)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(pydicom.Dataset, "save_as", lambda *_, **__: 1 / 0)
        write_image(folder, head(), overwrite=True)
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["00001.dcm", "00002.dcm", "out.dcm"]
    (folder / "thesis.tex").touch()
    with pytest.raises(InputError, match="holds more than a DICOM series"):
        write_image(folder, head(), overwrite=True)


@pytest.fixture
def exam(tmp_path, monkeypatch):
    """A raw scan whose header names its patient, and a series that the scanner made of that patient."""
    monkeypatch.chdir(tmp_path)
    stated = (
        "<subjectInformation><patientName>Secret</patientName></subjectInformation>"
        "<studyInformation><studyDate>2020-03-14</studyDate></studyInformation>"
        "<measurementInformation><patientPosition>FFS</patientPosition><protocolName>t2\\tse</protocolName>"
        "<frameOfReferenceUID>1.2.3.4</frameOfReferenceUID></measurementInformation><experimentalConditions>"
    )
    header = ismrmrd_header(SHAPE).replace("<experimentalConditions>", stated)
    write_ismrmrd("scan.h5", header, [line(full_scan().kspace[0, ..., n], n) for n in range(SHAPE[1])])
    theirs = pydicom.dcmread(next(write_dicom(tmp_path / "scanner", head(slices=1), 7).iterdir()))
    theirs.SpecificCharacterSet, theirs.PatientName, theirs.PatientID = "ISO_IR 100", "Müller^Zoë", "42"
    theirs.StudyInstanceUID, theirs.FrameOfReferenceUID = "1.2.5", "1.2.3.4"
    theirs.save_as("scanner.dcm")
    return theirs


def reconstructed(*options):
    run("reconstruct", "scan.h5", "--method", "zero-filled", "-o", "a.dcm", "--phase", "b.dcm", *options)
    return [pydicom.dcmread(f"{name}.dcm/00001.dcm") for name in "ab"]


def test_a_series_keeps_what_its_raw_file_states_and_names_nobody(exam):
    size, phase = reconstructed()
    assert (size.PatientPosition, size.ProtocolName, size.StudyDate) == ("FFS", "t2 tse", "20200314")
    assert (size.FrameOfReferenceUID, size.ImagingFrequency, size.SliceThickness) == ("1.2.3.4", 128, 5)
    assert (
        size.StudyInstanceUID == phase.StudyInstanceUID and size.SeriesInstanceUID != phase.SeriesInstanceUID
    )
    assert "Secret" not in str(size) and not size.PatientName


def test_a_series_joins_the_study_of_the_scanner_s_own(exam):
    size, phase = reconstructed("--like", "scanner.dcm", "--description", "T2 – vierfach")
    for ours in (size, phase):
        assert (ours.PatientName, ours.PatientID, ours.StudyInstanceUID) == ("Müller^Zoë", "42", "1.2.5")
    assert (size.SeriesDescription, phase.SeriesDescription) == ("T2 – vierfach", "T2 – vierfach phase")
    assert len({exam.SeriesNumber, size.SeriesNumber, phase.SeriesNumber}) == 3
    exam.FrameOfReferenceUID = "1.2.3.9"
    exam.save_as("other.dcm")
    assert "another frame of reference" in run("reconstruct", "scan.h5", "-o", "c.dcm", "--like", "other.dcm")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-o a.nii --like scanner.dcm", "ends in .dcm"),
        ("-o a.dcm --like scan.h5", "DICOM"),
        ("-o a.dcm --like scanner", "names its study"),
        ("-o a.dcm --like lost.dcm", "cannot be read"),
        ("-o scanner.dcm --force --like scanner.dcm", "would replace the input"),
        ("-o a.dcm --description a\\b", "no backslash"),
        (f"-o a.dcm --description {'x' * 65}", "at most 64"),
    ],
)
def test_what_cannot_join_an_exam_is_refused(exam, options, cause):
    assert cause in run("reconstruct", "scan.h5", *options.split(), code=2)
