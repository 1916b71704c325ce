import re
import shutil

import pytest

from stiffwatch import InputError, load_structure
from tests.support import EXAMPLES, example, on_separate_tables


def edited(tmp_path, kind, old, new, file=None):
    folder = shutil.copytree(EXAMPLES[kind].parent, tmp_path / "copy")
    path = folder / (file or EXAMPLES[kind].name)
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))
    return folder / EXAMPLES[kind].name


@pytest.mark.parametrize(
    ("kind", "old", "new", "message"),
    [
        ("shear", "sample_rate", "samplerate", "samplerate: unknown key. Did you mean 'sample_rate'?"),
        ("shear", "damping_ratio", "damping", "model.damping: unknown key"),
        ("shear", "100.0", '"100"', "sample_rate: found '100'"),
        ("shear", "100.0", "5.0", "sample_rate: 5 Hz is too slow"),
        ("shear", "100.0", "", "not valid TOML"),
        ("shear", '"shear"', '"sheer"', "model.kind: 'sheer' is unknown. Did you mean 'shear'?"),
        ("shear", "320e3", "-320e3", "model.masses[1]: found -320000.0"),
        ("shear", "320e3", "nan", "model.masses[1]"),
        ("shear", "320e3, ", "", "model.stiffnesses: 4 values for 3 masses"),
        ("shear", "[3, 4]", "[3, 5]", "model.elements[3].storeys: there is no storey 5"),
        ("shear", "[3, 4]", "[2, 3]", "storey 2 is already in 'storey2'"),
        ("shear", '"storey2"', '"f1_hz"', "would clash with a column"),
        (
            "shear",
            "dof = 4",
            "dof = 5",
            "channels[4].dof: 'roof' is on degree of freedom 5, which does not exist",
        ),
        ("shear", "dof = 4", "", "channels[4]: a response channel needs its place"),
        ("shear", '"roof"', '"Floor1"', "channels[4].name: 'Floor1' is used twice"),
        ("shear", '"cm/s2"', '"kN"', "channels[1]: 'kN' is no unit for a ground channel"),
        ("shear", "0.55", "0.9", "alarms: critical (0.9) must not be above warning (0.8)"),
        ("shear", '"office"', '"../office"', "name: it becomes part of a URL"),
        (
            "frame",
            'beams = "girder"',
            'beams = "girdr"',
            "model.storeys[1].beams: there is no section 'girdr'",
        ),
        ("frame", '"inner", "outer"]', '"inner"]', "2 sections for 3 members"),
        ("frame", "inertia = 2.5e-4", "width = 0.3", "model.sections.outer: give `inertia`"),
        ("bridge", "[9.14, 9.14]", "[9.14]", "model.spans: 1 spans need 2 bents and abutments"),
        ("bridge", "18.28", "19.0", "model.masses[5].position: 19 m is off the deck"),
        ("bridge", '"bent2-mid"', '"bent2-middle"', "channels[10].at: the model has no place 'bent2-middle'"),
        ("bridge", 'role = "ground"', 'role = "ground"\nsupports = ["bent9"]', "has no support 'bent9'"),
        ("matrices", "[1, 0, 1, 0]", "[1, 0, 1]", "model.influence: 3 values for 4 degrees of freedom"),
        ("matrices", "upper.mtx", "absent.mtx", "model.elements[2].stiffness: "),
        ("matrices", "upper.mtx", "tower.toml", "is no Matrix Market file"),
        ("matrices", "lower.mtx", "upper.mtx", "model: the structure is a mechanism: degree of freedom"),
    ],
)
def test_a_faulty_file_is_refused_with_the_key_and_the_reason(tmp_path, kind, old, new, message):
    path = edited(tmp_path, kind, old, new)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{re.escape(message)}"):
        load_structure(path)


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("upper.mtx", "symmetric", "general", r"elements\[2\].stiffness: the matrix is not symmetric"),
        ("mass.mtx", "6000", "-6000", "model.mass: the matrix is negative .* degree of freedom 1"),
        ("mass.mtx", "6000", "nan", "not a finite number"),
        ("mass.mtx", "6000", "6000,5", "line 4: '6000,5' is not a finite number"),
        ("lower.mtx", "2 2 ", "1 2 ", "lists both triangles"),
        ("guys.mtx", "4 4 1", "5 5 1", "model.stiffness: .* is 5 × 5. It must be 4 × 4"),
        ("upper.mtx", "4 4 10", "4 4 11", "is no Matrix Market file"),
    ],
)
def test_a_faulty_matrix_is_refused(tmp_path, file, old, new, message):
    with pytest.raises(InputError, match=message):
        load_structure(edited(tmp_path, "matrices", old, new, file))


def test_bents_pinned_at_both_ends_are_a_mechanism():
    def pin(table):
        for bent in table["model"]["bents"][1:]:
            bent.update(top="pinned", base="pinned")

    with pytest.raises(InputError, match="mechanism"):
        example("bridge", pin)


def test_a_file_saved_on_windows_reads_the_same(tmp_path, bridge):
    path = tmp_path / "bridge.toml"
    path.write_bytes(EXAMPLES["bridge"].read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    assert load_structure(path).fingerprint() == bridge.fingerprint()


def test_ground_channels_share_a_motion_unless_they_name_their_supports(bridge):
    assert bridge.wiring.input_channels == ((0, 1, 2),)
    assert example("bridge", on_separate_tables).wiring.input_channels == ((0,), (1,), (2,))


def test_every_support_needs_a_ground_channel():
    def forget_bent2(table):
        on_separate_tables(table)
        del table["channels"][1]

    with pytest.raises(InputError, match="no ground channel drives bent2"):
        example("bridge", forget_bent2)


def test_fortran_exponents_are_read_in_full(tmp_path):
    structure = load_structure(edited(tmp_path, "matrices", "6000", "6.0D+03", "mass.mtx"))
    assert structure.model.mass[0, 0] == 6000


def test_a_model_past_the_limits_is_refused_before_it_is_built(tmp_path):
    with pytest.raises(InputError, match="at most 500"):
        example("shear", lambda table: table["model"].update(masses=[1.0] * 10**5))
    (tmp_path / "mass.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n900000000 900000000 1\n1 1 1\n"
    )
    with pytest.raises(InputError, match="Condense the model to 50000"):
        example("matrices", lambda table: table["model"].update(mass=str(tmp_path / "mass.mtx")))
