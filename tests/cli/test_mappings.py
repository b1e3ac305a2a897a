from bridge.cli.main import main
from bridge.config.mappings import shipped_mappings
from bridge.config.site import load_mapping


def test_each_is_listed_with_its_adapter_and_description(capsys):
    assert main(["mappings"]) == 0
    rows = {line.split()[0]: line.split(maxsplit=2)[1:] for line in capsys.readouterr().out.splitlines()[1:]}
    assert rows.keys() == shipped_mappings().keys()
    assert all(len(row) == 2 for row in rows.values())
    assert rows["honeywell-st800"][0] == "hart"  # which it inherits


def test_a_printed_one_works_as_a_copy(tmp_path, capsysbinary):
    assert main(["mappings", "rotronic-hf5"]) == 0
    (tmp_path / "mine.yaml").write_bytes(capsysbinary.readouterr().out)
    assert "probe1.humidity" in [
        tag.name for tag in load_mapping(tmp_path / "mine.yaml").devices["device"].spec.tags
    ]


def test_an_unknown_name_gets_a_suggestion(capsys):
    assert main(["mappings", "validyne"]) == 2
    assert "did you mean validyne-p56?" in capsys.readouterr().err
