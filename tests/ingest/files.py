"""Small files of each format, written from arrays."""

import io
import struct
import zipfile

import numpy as np

from stiffwatch_ingest.channels import sensors_from_table
from stiffwatch_ingest.formats.detect import open_recording


def hut(rate=100.0, base=None, roof=None, more=(), **top):
    channels = [
        {"name": "base", "role": "ground", "unit": "g"} | (base or {}),
        {"name": "roof", "role": "response", "dof": 1, "unit": "g"} | (roof or {}),
        *more,
    ]
    return sensors_from_table({"name": "hut", "sample_rate": rate, "channels": channels} | top)


def thermometer(name="air", **keys):
    return {"name": name, "role": "temperature", "unit": "degC"} | keys


def npz_record(folder, name="record.npz", count=200, **variables):
    """A record for `hut`. A variable that is None is left out."""
    variables = {"fs": 100.0, "base": np.zeros(count), "roof": np.zeros(count)} | variables
    np.savez(folder / name, **{key: value for key, value in variables.items() if value is not None})
    return folder / name


def saved(folder, content, name="record"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def columns_of(path):
    """By name: the unit, the rate and the values."""
    return {
        column.name: (column.unit, table.rate, np.concatenate(list(table.read([c])))[:, 0])
        for table in open_recording(path).tables
        for c, column in enumerate(table.columns)
    }


def fortran(values, form, per_line):
    cells = [form % value for value in values]
    return "".join("".join(cells[n : n + per_line]) + "\n" for n in range(0, len(cells), per_line))


def at2(values, step=0.01, old=False):
    sizes = f"{len(values):6d} {step:9.4f}    NPTS, DT" if old else f"NPTS= {len(values)}, DT= {step} SEC"
    head = f"PEER RECORD\nSomewhere, 1/2/1990, Some Dam, 270\nACCELERATION IN UNITS OF G\n{sizes}\n"
    return head + fortran(values, "%15.7E", 5)


def csmip_v2(values, station_channel=None, step=0.01, second=1.0, peak=None):
    text = ["Corrected accelerogram   12345   Chan  1: 360 Deg     from", *[""] * 24]
    text[4] = f"12345   Start time: 12/20/22, 10:34:{second:4.1f} UTC (GPS)"
    text[7] = "Chan  1: 360 Deg " + (f"(Sta Chn: {station_channel})" if station_channel else "")
    text[17] = f"Peak acceleration = {peak or np.abs(values).max():9.3f}    cm/sec/sec  at 1.0 sec."
    parts = ["\n".join(text) + "\n", fortran([0] * 100, "%5d", 16), fortran([step] * 100, "%10.7f", 8)]
    for kind, unit in (("accel", "cm/sec2"), ("veloc", "cm/sec")):
        parts.append(
            f" {len(values)} points of {kind} data equally spaced at {step:.3f} sec, in {unit}. (8f10.5)\n"
        )
        parts.append(fortran(values if kind == "accel" else np.zeros(len(values)), "%10.5f", 8))
    return "".join(parts) + "/&  ----------  End of data for channel  1  ----------\n"


def csmip_v1(values, times=None):
    """With `times`, as a digitised film: pairs of a time and tenths of g."""
    text = ["UNCORRECTED ACCELEROGRAM DATA", *[""] * 12]
    text[6], text[10] = "CHAN  4:  90 DEG", f"NO. OF POINTS = {len(values)}"
    text[11] = f"UNITS OF UNCOR ACCEL ARE SEC AND G/10.     MAX  = {np.abs(values).max():.3f} G."
    head = "\n".join(text) + "\n" + fortran([0] * 100, "%5d", 16) + fortran([0] * 50, "%10.3f", 8)
    if times is None:
        body = f"{len(values)} Accelerogram points at 200 pts/sec in units of g .  Format: (8f9.6)\n"
        body += fortran(values, "%9.6f", 8)
    else:
        body = fortran(np.column_stack([times, 10 * values]).ravel(), "%7.3f", 10)
    return head + body + "/&  ----------  END OF DATA FOR CHANNEL  4  ----------\n"


def cosmos(values, volume=2, unit="cm/sec2(04)", form=("(8F10.5)", "%10.5f", 8)):
    integers, reals = [-999] * 100, [-999.0] * 100
    integers[:2] = volume, 1
    reals[21], reals[33], reals[41], reals[46], reals[61] = 0.5, 0.02, 1.25, 2.0, 5.0
    text = ["Acceleration    (Format v01.20 with 13 text lines)", *[""] * 12]
    text[8] = "Sta Chan   7: 90 Deg (Rcrdr Chan  2) Location:Roof"
    return (
        "\n".join(text)
        + "\n 100 Integer-header values follow on  10 lines, Format= (10I8)\n"
        + fortran(integers, "%8d", 10)
        + " 100 Real-header values follow on  20 lines, Format= (5F15.6)\n"
        + fortran(reals, "%15.6f", 5)
        + "   1 Comment line(s) follow\n|<SCNL>8040.HNE.NP.01\n"
        + f"{len(values):8d} acceleration pts, approx 1 secs, units={unit},Format={form[0]}\n"
        + fortran(values, *form[1:])
        + "End-of-data for Chan 7\n"
    )


def knet(counts):
    header = dict.fromkeys(["Origin Time", "Lat.", "Long.", "Depth. (km)", "Mag."], "1")
    header |= {"Station Code": "ABC001", "Station Lat.": 1, "Station Long.": 1, "Station Height(m)": 1}
    header |= {"Record Time": "2001/02/03 09:00:15", "Sampling Freq(Hz)": "100Hz"}
    header |= {"Duration Time(s)": len(counts) / 100, "Dir.": "N-S", "Scale Factor": "2000(gal)/8000"}
    header |= {"Max. Acc. (gal)": np.abs(counts - counts.mean()).max() / 4, "Last Correction": 1, "Memo.": ""}
    return "".join(f"{label:18}{value}\n" for label, value in header.items()) + fortran(counts, "%8d ", 8)


def sac(values, order="<"):
    reals, integers = np.full(70, -12345, f"{order}f4"), np.full(40, -12345, f"{order}i4")
    reals[0], integers[[6, 9, 15, 16, 35]] = 0.005, (6, len(values), 1, 5, 1)
    return reals.tobytes() + integers.tobytes() + b"-12345  " * 24 + values.astype(f"{order}f4").tobytes()


def evt(counts):
    """The recorder's second channel at 10 Hz, with 2.5 V full scale and 1.25 V/g."""

    def tagged(kind, structure, data):
        fields = b"K", 1, 1, 20, kind, len(structure), len(data), 1, sum(structure + data) & 0xFFFF
        return struct.pack(">cBBBLHHHH", *fields) + structure + data

    header = bytearray(b"KMI".ljust(2040, b"\0"))
    struct.pack_into(">L", header, 564, len(counts))
    struct.pack_into(">2f", header, 712 + 76 + 32, 2.5, 1.25)
    frames = (
        tagged(
            2,
            struct.pack(">BBHHLHHBBHB13x", 3, 20, 1, 35, 10**9 + n // 10, 2, 10, 0x80, 0, n % 10 * 100, 0),
            int(count).to_bytes(3, "big", signed=True),
        )
        for n, count in enumerate(counts)
    )
    return tagged(1, bytes(header), b"") + b"".join(frames)


def miniseed(counts, code="HNE", start=0.0, version=2, rate=100.0):
    """A list of records."""
    from pymseed import DataEncoding, MS3Record

    record = MS3Record()
    record.sourceid, record.samprate = f"FDSN:XX_HUT__{'_'.join(code)}", rate
    record.starttime = 1_700_000_000 * 10**9 + round(start * 1e9)
    record.formatversion, record.reclen, record.encoding = version, 256, DataEncoding.STEIM2
    return list(record.generate(np.asarray(counts, np.int32), "i"))


def stationxml(*epochs):
    """Each epoch is a code, a year in which it begins, and counts for 1 m/s²."""
    channels = "".join(
        f'<Channel code="{code}" locationCode="" startDate="{year}-01-01T00:00:00"><Response>'
        f"<InstrumentSensitivity><Value>{value}</Value><InputUnits><Name>M/S**2</Name></InputUnits>"
        "<OutputUnits><Name>COUNTS</Name></OutputUnits></InstrumentSensitivity>"
        "<Stage><PolesZeros><PzTransferFunctionType>LAPLACE (HERTZ)</PzTransferFunctionType>"
        "<Pole><Real>-35</Real><Imaginary>35.707</Imaginary></Pole>"
        "<Pole><Real>-35</Real><Imaginary>-35.707</Imaginary></Pole></PolesZeros></Stage>"
        "<Stage><Decimation><Delay>0.03</Delay><Correction>0.03</Correction></Decimation></Stage>"
        "</Response></Channel>"
        for code, year, value in epochs
    )
    return (
        '<?xml version="1.0"?><FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1">'
        f'<Network code="XX"><Station code="HUT">{channels}</Station></Network></FDSNStationXML>'
    )


def lvm(*segments):
    """Each segment's times start from 0, and its stamp follows on from the one before."""
    text, done = "LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\tOne\n***End_of_Header***\n", 0
    for values in segments:
        text += f"\nSamples\t{len(values)}\nDate\t2020/01/02\nTime\t10:00:{done / 100:05.2f}\n"
        text += "Y_Unit_Label\tg\nDelta_X\t0.01\n***End_of_Header***\nX_Value\troof\tComment\n"
        text += "".join(f"{n / 100:.6f}\t{value:.6f}\n" for n, value in enumerate(values))
        done += len(values)
    return text.replace(".", ",")


def npz(**arrays):
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def zipped(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()
