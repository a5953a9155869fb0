import csv

from loa_tf.reporting.tables import write_csv


def test_csv_keeps_numbers_and_text_and_defuses_formulas(tmp_path):
    write_csv(tmp_path / "t.csv", [["=1+1", " @x", "-a", -1.5e-7, "+0.25", 'é, "b"\nc', None]])
    with (tmp_path / "t.csv").open(encoding="utf-8", newline="") as file:
        assert list(csv.reader(file)) == [["'=1+1", "' @x", "'-a", "-1.5e-07", "+0.25", 'é, "b"\nc', ""]]
