import pytest

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.errors import InputError

AIR = {"name": "air", "role": "temperature", "unit": "degC"}
ROOF = {"name": "roof", "role": "response", "unit": "g"}


def sensors(*channels, **top):
    return sensors_from_table({"name": "hut", "sample_rate": 100.0, "channels": list(channels)} | top)


def test_thermometers_are_kept_apart_and_channels_keep_their_keys():
    found = sensors(AIR, ROOF, AIR | {"name": "deck"}, ROOF | {"name": "attic"})
    assert found.channel_names == ("roof", "attic") and found.thermometer_names == ("air", "deck")
    assert [found.key_of(0), found.key_of(1)] == ["channels[2]", "channels[4]"]
    assert found.model_copy(update={"channels": found.channels[1:]}).key_of(0) == "channels[4]"


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [("degC", "°C,C,deg C,Celsius,℃,ºC,degrees_Celsius"), ("degF", "°F,f,Fahrenheit"), ("K", "k,Kelvin")],
)
def test_the_usual_spellings_of_a_temperature(unit, spellings):
    assert {sensors(ROOF, AIR | {"unit": text}).thermometers[0].unit for text in spellings.split(",")} == {
        unit
    }


@pytest.mark.parametrize(
    ("channels", "message"),
    [
        ([AIR, ROOF | {"unit": "degC"}], r"channels\[2\]: 'degC' is no unit for a response"),
        ([ROOF, AIR | {"unit": "g"}], r"channels\[2\].unit: 'g' is no unit .* degC, degF, K"),
        ([ROOF, AIR | {"dof": 1}], r"channels\[2\].dof: unknown key"),
        ([ROOF, AIR | {"offset": 3.0}], r"channels\[2\]: `offset` is for counts"),
        ([ROOF, AIR | {"role": "temp"}], r"channels\[2\].role: 'temp' is no role.* temperature"),
        ([AIR, ROOF | {"name": "Air"}], r"channels\[2\].name: 'Air' is used twice"),
        ([AIR, ROOF | {"source": "air"}], r"channels\[2\].source: 'air' also stands for"),
        ([AIR, ROOF | {"dof": 1, "at": "top"}], r"channels\[2\]: .* either `dof` or `at`"),
        ([AIR], "only thermometers"),
    ],
)
def test_a_fault_is_named_by_its_place_in_the_file(channels, message):
    with pytest.raises(InputError, match=message):
        sensors(*channels)


def test_a_response_needs_a_place_only_on_a_model():
    assert sensors(AIR, ROOF).channels[0].dof is None
    with pytest.raises(InputError, match=r"channels\[2\]: a response channel needs its place"):
        sensors(AIR, ROOF, model={})
