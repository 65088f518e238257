import io
import json
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rom
from fom import Barrier, Call, Heston, Market, Option
from support import ROOT

STORED = ROOT / "tests/rom/options/trained" / "format-1.npz"
with np.load(STORED) as _stored:
    ARRAYS = dict(_stored)
HEADER = json.loads(ARRAYS.pop("header").item())
INPUTS = Option(Call(100), 1.0, barrier=Barrier(85)), Heston(0.05, 2.0, 0.05, 0.5, -0.6), Market(100.0, 0.04, 0.01)
NPY_HEADER_BYTES = 128


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("models") / "model.npz"

    def from_bytes(data):
        path.write_bytes(data)
        return rom.load(path)

    return from_bytes


def saved(header=HEADER, save=np.savez, **arrays):
    save(data := io.BytesIO(), header=json.dumps(header), **ARRAYS | arrays)
    return data.getvalue()


def with_member(name, content):
    """A file whose checksums are right, though one member is replaced."""
    with zipfile.ZipFile(STORED) as source, zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for other in source.namelist():
            archive.writestr(other, content if other == name else source.read(other))
    return data.getvalue()


def is_the_stored_model(model):
    same_arrays = all(np.array_equal(model.arrays[name], values) for name, values in ARRAYS.items())
    found = [model.validation, model.calibration, dict(model.box), model.contract]
    wanted = [HEADER[name] for name in ("validation", "calibration", "box", "contract")]
    return same_arrays and json.loads(json.dumps(found)) == wanted


def test_a_flipped_bit_is_refused_or_changes_nothing(load):
    data = saved()
    modes = data.index(b"\x93NUMPY", data.index(b"modes.npy"))
    directory = data.index(b"PK\x01\x02", data.rindex(b"\x93NUMPY"))
    places = [
        *range(data.index(b"\x93NUMPY")),  # the first member's zip header
        *range(modes, modes + NPY_HEADER_BYTES),
        *range(directory, data.index(b"PK\x01\x02", directory + 1)),  # the first member's entry
        *range(data.rindex(b"PK\x05\x06"), len(data)),  # the end record
        *np.linspace(0, len(data) - 1, 40, dtype=int),
    ]
    for place in places:
        for bit in range(8):
            damaged = bytearray(data)
            damaged[place] ^= 1 << bit
            try:
                assert is_the_stored_model(load(damaged))
            except ValueError as error:
                assert "model.npz" in str(error) and "damaged" in str(error)


def test_the_way_of_storing_the_arrays_does_not_matter(load):
    by_columns = np.asfortranarray(ARRAYS["modes"])
    big_endian = ARRAYS["terms"].astype(">f8")
    assert is_the_stored_model(load(saved(save=np.savez_compressed, modes=by_columns, terms=big_endian)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"validation": []}, "no validation.price.rms"),
        ({"validation": {"price": {"rms": "small"}}}, "validation.price.rms is 'small'"),
        ({"validation": {"price": {"rms": 1e-4}, "delta": 3}}, "validation.delta is 3"),
        ({"calibration": {"price": [[1.0], [2.0]]}}, "a factor and a floor"),
        ({"box": {"barrier": HEADER["box"]["barrier"]}}, "no box.kappa"),
        ({"box": [1, 2]}, "box is"),
        ({"options": 3}, "options is 3"),
        ({"reducer": ""}, "must be a name"),
        ({"format": "one"}, "format is 'one'"),
    ],
)
def test_a_wrong_header_is_refused_on_loading(load, change, message):
    with pytest.raises(ValueError, match=f"model.npz: .*damaged: .*{message}"):
        load(saved(HEADER | change))


@pytest.mark.parametrize("name", ["reducer", "contract"])
def test_a_model_from_a_later_release_is_not_called_damaged(load, name):
    with pytest.raises(ValueError, match=f"its {name} is 'novel'.*upgrade") as refusal:
        load(saved(HEADER | {name: "novel"}))
    assert "damaged" not in str(refusal.value)


def test_arrays_that_fit_together_but_hold_nothing_are_refused(load):
    with pytest.raises(ValueError, match="terms is empty"):
        load(saved(terms=ARRAYS["terms"][:, :0], term=ARRAYS["term"][:0], power=ARRAYS["power"][:0]))


def test_nodes_out_of_order_are_refused(load):
    with pytest.raises(ValueError, match="times does not increase"):
        load(saved(times=ARRAYS["times"][::-1]))


@pytest.mark.parametrize(("old", "new"), [(b"}", b" "), (b"'descr'", b"'descr "), (b"(13,)", b"(12,)")])
def test_a_wrong_array_header_is_refused(load, old, new):
    with zipfile.ZipFile(STORED) as source:
        content = source.read("term.npy").replace(old, new, 1)
    with pytest.raises(ValueError, match="damaged: term"):
        load(with_member("term.npy", content))


def paths_in(table):
    for key, value in table.items():
        yield (key,)
        if isinstance(value, dict):
            yield from ((key, *path) for path in paths_in(value))


def with_entry(table, path, value):
    key, *rest = path
    return table | {key: with_entry(table[key], rest, value) if rest else value}


json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3) | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=4,
)


@settings(max_examples=100)
@given(st.sampled_from(list(paths_in(HEADER))), json_values)
def test_any_header_is_refused_or_gives_a_model_that_works(load, path, value):
    try:
        model = load(saved(with_entry(HEADER, path, value)))
    except ValueError as error:
        assert "model.npz" in str(error)
    else:
        assert model.meets_target in (True, False)
        if model.covers(*INPUTS):
            assert model.price(*INPUTS).error >= 0


@given(st.sampled_from(list(ARRAYS)), st.integers(0, 3), st.integers(0, 3))
def test_an_array_cut_along_any_axis_is_refused_or_still_prices(load, name, axis, length):
    array = ARRAYS[name]
    axis %= array.ndim
    cut = array.take(np.arange(min(length, array.shape[axis])), axis)
    model = None
    with suppress(ValueError):
        model = load(saved(**{name: cut}))
    assert model is None or model.price(*INPUTS).error >= 0


def changed(header=(), **arrays):
    with np.load(STORED) as stored:
        contents = dict(stored) | {"header": json.dumps(json.loads(stored["header"].item()) | dict(header))} | arrays
    np.savez(data := io.BytesIO(), **contents)
    return data.getvalue()


def swollen():
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("header.npy", "")
        archive.filelist[0].file_size = 2**31 - 2
    return data.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: STORED.read_bytes()[:5000], "cut short"),
        (lambda: b"strike,maturity\n", "not a trained model"),
        (lambda: changed({"kind": "other"}), "not a trained model"),
        (lambda: changed({"format": 3}), "its format is 3.*Upgrade"),
        (lambda: changed({"box": {"kappa": [3, 1]}}), "damaged: kappa"),
        (lambda: changed(modes=np.array([print], dtype=object)), "modes has the wrong type"),
        (lambda: changed(modes=np.zeros((1, 2, 3, 4))), "wrong shape"),
        (lambda: changed(term=np.full(13, 99)), "do not fit together"),
        (swollen, "limit of 512 MB"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, make, message):
    (tmp_path / "bad.npz").write_bytes(make())
    with pytest.raises(ValueError, match=f"bad.npz: .*{message}"):
        rom.load(tmp_path / "bad.npz")
