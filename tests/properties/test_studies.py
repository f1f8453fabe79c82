import pytest

from tests.families.examples import IN_PACKAGE
from tests.properties.studies import study_of


@pytest.mark.parametrize("name", IN_PACKAGE)
def test_the_family_has_a_study(name):
    """Most families meet the properties only under --exhaustive, so a missing study could go unnoticed."""
    assert study_of(name).family is IN_PACKAGE[name]
