import pytest

from loa_tf._support.errors import InputError
from loa_tf.datasets.splits import draw_split, read_split

PAPER = (30, 15, 6)
NAMES = ["ann", "Zoé B", "p3", "p4"]


@pytest.mark.parametrize(
    ("patients", "counts"),
    [(285, [30, 15, 6]), (51, [30, 15, 6]), (17, [10, 5, 2]), (3, [1, 1, 1]), (2, [1, 0, 1]), (1, [0, 0, 1])],
)
def test_the_papers_counts_or_its_proportions(patients, counts):
    split = draw_split([f"p{n}" for n in range(patients)], PAPER, seed=0)
    assert [len(part) for part in split.values()] == counts
    assert len(set().union(*split.values())) == sum(counts)


def test_the_seed_and_not_the_order_decides():
    names = [f"p{n}" for n in range(20)]
    assert draw_split(names, PAPER, 0) == draw_split(names[::-1], PAPER, 0) != draw_split(names, PAPER, 1)


@pytest.mark.parametrize("pattern", ["BraTS-GLI-{:05d}-{:03d}", "sub-{:02d}_ses-{}"])
def test_visits_of_one_person_stay_together(pattern):
    split = draw_split([pattern.format(n, visit) for n in range(10) for visit in (0, 1)], PAPER, 0)
    assert [len(part) for part in split.values()] == [12, 6, 2]
    for n in range(10):
        assert any({pattern.format(n, 0), pattern.format(n, 1)} <= set(part) for part in split.values())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "patient,split\nann,train\nZoé B,validation\np3,test\n",
        "Patient;Split;grade\r\nann;Training;HGG\r\n;;\r\nZoé B;val;a,b\r\np3;TEST;\r\n",
        'sep=,\nMy study\n\nset, Subject ID\n# a comment\ntrain, ANN\n valid , "Zoe\u0301 B"\ntest,p3',
        "ann\ttrain\rZoé B\tvalidation\rp3\ttest\r",
    ],
)
def test_split_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "s.csv").write_text(text, encoding=encoding, newline="")
    assert read_split(tmp_path / "s.csv", NAMES) == {
        "train": ["ann"],
        "validation": ["Zoé B"],
        "test": ["p3"],
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("patient,split\nann,train\nann,test", "line 3: ann is in both train and test"),
        ("patient,split\nbob,train", "line 2: there is no patient 'bob'"),
        ("patient,split\nann,tset", "line 2: the split is 'tset'"),
        ("patient,split\nann", "line 2: the split is ''"),
        ("patient,split\n", "lists no patients"),
        ("ann\np3\n", "needs the header"),
    ],
)
def test_a_bad_split_file_is_named_with_its_fault(tmp_path, text, cause):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=f"s.csv.*{cause}"):
        read_split(tmp_path / "s.csv", NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "id,patient,split\n1,3,train\n2,2,val\n3,1,test",
        "ID;Name;Split\n1;3;train\n2;2;val\n3;1;test",
        "case,part,Patient-ID,split\n1,head,3,train\n2,head,2,val\n3,knee,1,test",
        "#,subject,set\n1,3,train\n2,2,val\n3,1,test",
        "name,id,split\nAnn,3,train\nBob,2,val\nCy,1,test",
        "# patient,split\n3,train\n2,val\n1,test",
    ],
)
def test_the_most_telling_column_names_the_patient(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    assert read_split(tmp_path / "s.csv", "123") == {"train": ["3"], "validation": ["2"], "test": ["1"]}


@pytest.mark.parametrize("header", ["patient,split\n", "# split,patient\npatient,split\n", ""])
def test_a_name_may_start_as_a_comment_does(tmp_path, header):
    (tmp_path / "s.csv").write_text(f"{header}#04,test\n# left out:\n#p3,test\nann,train\n")
    split = read_split(tmp_path / "s.csv", [*NAMES, "#04"])
    assert split == {"train": ["ann"], "validation": [], "test": ["#04"]}


def test_names_that_a_spreadsheet_took_for_numbers(tmp_path):
    (tmp_path / "s.csv").write_text("patient,split\n7,train\n12.0,test\n")
    assert read_split(tmp_path / "s.csv", ["007", "012"]) == {
        "train": ["007"],
        "validation": [],
        "test": ["012"],
    }
    with pytest.raises(InputError, match="no patient '7'"):
        read_split(tmp_path / "s.csv", ["007", "07", "012"])
