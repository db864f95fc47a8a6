"""Every section and field of a raw file, version by version, and what becomes of each."""

from dynsr.formats.grids.fields import Fields

FIRST, LAST = 23, 36
VERSIONS = range(FIRST, LAST + 1)

_RATES = " ".join(f"RATE{number}" for number in range(1, 13))
_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_MACHINE = "MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB"
_LOAD = "I ID STAT AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT"
_TAPS = "RMA RMI VMA VMI NTP TAB CR CX CNXA"
_BRIDGES = "I N ANGMX ANGMN RC XC EBAS TR TAP TPMX TPMN TSTP"
_BLOCKS = " ".join(f"N{number} B{number}" for number in range(1, 9))
_SWITCHED_BLOCKS = " ".join(f"S{number} N{number} B{number}" for number in range(1, 9))
_SWITCHED = "I ID MODSW ADJM STAT VSWHI VSWLO SWREG NREG RMPCT RMIDNT BINIT"
_CIRCUIT = "A B D E RA XA XM R1 X1 R2 X2 X3 E1 SE1 E2 SE2 IA1 IA2 XAMULT"

# For each kind of line: its fields from each version on. Fields that later versions only append are listed
# from the start, since some programs write them early.
LAYOUTS = {
    "case": {23: "IC SBASE REV XFRRAT NXFRAT BASFRQ"},
    "bus": {
        23: "I IDE PL QL GL BL AREA VM VA NAME BASKV ZONE",
        24: "I NAME BASKV IDE GL BL AREA ZONE VM VA OWNER",
        31: "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
    },
    "load": {24: _LOAD, 34: f"{_LOAD} DGENP DGENQ DGENF LOADTYPE NAME"},
    "fixed shunt": {31: "I ID STAT GL BL NAME"},
    "generator": {
        23: f"I ID PG QG QT QB VS IREG {_MACHINE} {_OWNERS} WMOD WPF NREG",
        35: f"I ID PG QG QT QB VS IREG NREG {_MACHINE} BASLOD {_OWNERS} WMOD WPF DROOPNAME NAME",
    },
    "branch": {
        23: f"I J CKT R X B RATE1 RATE2 RATE3 RATIO ANGLE GI BI GJ BJ STAT LEN {_OWNERS}",
        28: f"I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT LEN {_OWNERS}",
        31: f"I J CKT R X B RATE1 RATE2 RATE3 GI BI GJ BJ STAT MET LEN {_OWNERS}",
        34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT MET LEN {_OWNERS}",
        36: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ STAT BP MET LEN {_OWNERS}",
    },
    "transformer adjustment": {23: "I J CKT ICONT RMA RMI VMA VMI STEP TAB CNTRL CR CX"},
    "switching device": {
        34: f"I J CKT X {_RATES} STAT NSTAT MET STYPE NAME",
        36: "I J CKT X RSETNAM STAT NSTAT MET STYPE NAME",
    },
    "transformer": {28: f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD"},
    "impedances": {28: "R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31 VMSTAR ANSTAR"},
    "winding": {
        28: f"WINDV NOMV ANG RATE1 RATE2 RATE3 COD CONT {_TAPS}",
        34: f"WINDV NOMV ANG {_RATES} COD CONT {_TAPS} NODE",
        35: f"WINDV NOMV ANG {_RATES} COD CONT NODE {_TAPS}",
    },
    "area": {23: "I ISW PDES PTOL NAME"},
    "two-terminal DC": {23: "NAME MDC RDC SETVL VSCHD VCMOD RCOMP DELTI METER DCVMIN CCCITMX CCCACC"},
    "converter": {23: f"{_BRIDGES} IC IF IT ID XCAP ND", 35: f"{_BRIDGES} IC ND IF IT ID XCAP"},
    "VSC DC": {29: f"NAME MDC RDC {_OWNERS}"},
    "VSC converter": {
        29: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG RMPCT NREG",
        35: "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX IMAX PWF MAXQ MINQ VSREG NREG RMPCT",
    },
    "multi-terminal DC": {23: "NAME NCONV NDCBS NDCLN MDC VCONV VCMOD VCONVN"},
    "multi-terminal converter": {23: f"{_BRIDGES} SETVL DCPF MARG CNVCOD"},
    "FACTS": {
        23: "NAME I J MODE PDES QDES VSET SHMX TRMX VTMN VTMX VSMX IMX LINX RMPCT OWNER SET1 SET2 VSREF "
        "FCREG NREG MNAME"
    },
    "switched shunt": {
        23: f"I MODSW VSWHI VSWLO SWREG BINIT {_BLOCKS}",
        28: f"I MODSW VSWHI VSWLO SWREG RMIDNT BINIT {_BLOCKS}",
        30: f"I MODSW VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STAT VSWHI VSWLO SWREG RMPCT RMIDNT BINIT {_BLOCKS} NREG",
        35: f"{_SWITCHED} {_SWITCHED_BLOCKS}",
        36: f"{_SWITCHED} NAME {_SWITCHED_BLOCKS}",
    },
    "induction machine": {
        33: f"I ID STAT SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET H {_CIRCUIT}",
        36: f"I ID STAT SCODE DCODE AREA ZONE OWNER NAME TCODE BCODE MBASE RATEKV PCODE PSET H {_CIRCUIT}",
    },
}

# Taps, shunts and converters stay at the case's setting. The field that turns a control on is read, for a
# note that the network model makes a warning, and the control's settings then have no effect.
FIELDS = {
    "case": Fields("IC SBASE REV BASFRQ", "XFRRAT NXFRAT"),
    "bus": Fields("I IDE BASKV PL QL GL BL AREA ZONE OWNER VM VA NVHI NVLO", "NAME EVHI EVLO"),
    "load": Fields(
        "I ID STAT AREA ZONE OWNER PL QL IP IQ YP YQ DGENP DGENQ DGENF", "SCALE INTRPT LOADTYPE NAME"
    ),
    "fixed shunt": Fields("I ID STAT GL BL", "NAME"),
    "generator": Fields(
        f"I ID PG QG QT QB VS IREG {_MACHINE} BASLOD WMOD WPF",
        f"NREG NAME {_OWNERS}",
        {"DROOPNAME": ""},
    ),
    "branch": Fields(
        "I J CKT R X B RATE1 RATE2 RATIO ANGLE GI BI GJ BJ STAT",
        f"{_RATES} NAME MET LEN {_OWNERS}",
        {"BP": 0},
    ),
    "transformer adjustment": Fields("I J CKT TAB ICONT CNTRL", "RMA RMI VMA VMI STEP CR CX"),
    "switching device": Fields(
        "I J CKT X RATE1 RATE2 STAT", f"{_RATES} NSTAT MET STYPE NAME", {"RSETNAM": ""}
    ),
    "transformer": Fields("I J K CKT CW CZ CM MAG1 MAG2 STAT ZCOD", f"NMETR NAME VECGRP {_OWNERS}"),
    "impedances": Fields(LAYOUTS["impedances"][28]),
    "winding": Fields(
        "WINDV NOMV ANG RATE1 RATE2 COD TAB", f"{_RATES} CONT NODE RMA RMI VMA VMI NTP CR CX CNXA"
    ),
    "area": Fields("I PDES", "ISW PTOL NAME"),
    "two-terminal DC": Fields("NAME MDC RDC SETVL VSCHD RCOMP", "VCMOD DELTI METER DCVMIN CCCITMX CCCACC"),
    "converter": Fields("I", f"{_BRIDGES} IC ND IF IT ID XCAP"),
    "VSC DC": Fields("NAME MDC RDC", _OWNERS),
    "VSC converter": Fields(
        "I TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS", "SMAX IMAX PWF MAXQ MINQ VSREG NREG RMPCT"
    ),
    "multi-terminal DC": Fields("NAME NCONV NDCBS NDCLN MDC VCONV VCONVN", "VCMOD"),
    "multi-terminal converter": Fields("I SETVL", f"{_BRIDGES} DCPF MARG CNVCOD"),
    # One in service is left out whole, with a warning.
    "FACTS": Fields("NAME I MODE", LAYOUTS["FACTS"][23]),
    "switched shunt": Fields(
        "I ID STAT BINIT MODSW", f"ADJM VSWHI VSWLO SWREG NREG RMPCT RMIDNT NAME {_SWITCHED_BLOCKS}"
    ),
    "induction machine": Fields(
        "I ID STAT PSET",
        f"SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE NAME {_CIRCUIT}",
        {"H": 0},
    ),
}

# In the order of the file, with the first and the last version that have each.
_SECTIONS = (
    ("bus", FIRST, LAST),
    ("load", 24, LAST),
    ("fixed shunt", 31, LAST),
    ("voltage droop control", 36, LAST),
    ("generator", FIRST, LAST),
    ("switching device rating set", 36, LAST),
    ("branch", FIRST, LAST),
    ("switching device", 34, LAST),
    ("transformer adjustment", FIRST, 27),
    ("transformer", 28, LAST),
    ("area", FIRST, LAST),
    ("two-terminal DC", FIRST, LAST),
    ("VSC DC", 29, LAST),
    ("switched shunt", FIRST, 30),
    ("impedance correction", FIRST, LAST),
    ("multi-terminal DC", FIRST, LAST),
    ("multi-section line", FIRST, LAST),
    ("zone", FIRST, LAST),
    ("inter-area transfer", FIRST, LAST),
    ("owner", FIRST, LAST),
    ("FACTS", FIRST, LAST),
    ("switched shunt", 31, LAST),
    ("GNE", 32, LAST),
    ("induction machine", 33, LAST),
    ("load type", 36, LAST),
    ("interface", 36, LAST),
    ("interface element", 36, LAST),
    ("substation", 34, LAST),
)
NO_EFFECT_SECTIONS = (
    "multi-section line",
    "zone",
    "inter-area transfer",
    "owner",
    "load type",
    # These act only through a field or a section that is warned of.
    "voltage droop control",
    "switching device rating set",
    "interface element",
)


def sections(version: int) -> list[str]:
    return [name for name, first, last in _SECTIONS if first <= version <= last]


def layout(kind: str, version: int) -> list[str]:
    """No names for a kind of line that is not taken apart."""
    layouts = [names for since, names in LAYOUTS.get(kind, {}).items() if since <= version]
    return layouts[-1].split() if layouts else []
