"""Files that released versions wrote. They stand for users' files, so never write them again."""

import json
import pickle
from pathlib import Path

import pytest

from countar.tests.saving.specimens import assert_alike, readings

FOLDER = Path(__file__).parent / "format_1"
SAVED = pickle.loads((FOLDER / "specimens.pickle").read_bytes())
EXPECTED = json.loads((FOLDER / "readings.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", SAVED)
def test_everything_saved_in_format_1_opens_whole(name):
    opened = pickle.loads(SAVED[name])
    assert_alike(readings(name, opened), EXPECTED[name])
    assert_alike(readings(name, pickle.loads(pickle.dumps(opened))), EXPECTED[name])
