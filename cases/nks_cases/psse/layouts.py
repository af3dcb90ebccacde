"""The sections of a RAW file and the fields of their records, for each version.

A layout names a line's leading fields as the PSS/E manual does. `NAME=1` has a default, `NAME$` is
text, `_` is skipped and `_*3` skips three. A default of nan depends on other fields.
"""

VERSIONS = range(30, 36)


def section_order(version: int) -> list[str]:
    """The sections that follow the heading and the system-wide block."""
    sections = {
        "bus": True,
        "load": True,
        "fixed shunt": version >= 31,
        "generator": True,
        "branch": True,
        "switching device": version >= 34,
        "transformer": True,
        "area": True,
        "two-terminal DC": True,
        "VSC DC": True,
        "impedance correction": True,
        "multi-terminal DC": True,
        "multi-section line": True,
        "zone": True,
        "inter-area transfer": True,
        "owner": True,
        "FACTS": True,
        "switched shunt": True,
        "GNE": version >= 32,
        "induction machine": version >= 33,
        "substation": version >= 34,
    }
    order = [name for name, present in sections.items() if present]
    if version == 30:
        order.remove("switched shunt")
        order.insert(order.index("impedance correction"), "switched shunt")
    return order


def layouts(version: int) -> dict[str, str]:
    """The layout of every kind of line that is read."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if version >= first else before

    # Version 34 put its node numbers at the ends of records; 35 moved them beside their buses.
    node = since(35, "_")
    rates = f"RATE1=0 RATE2=0 RATE3=0 {since(34, '_*9')}"
    blocks = " ".join(f"{since(35, f'S{k}=1')} N{k}=0 B{k}=0" for k in range(1, 9))
    return {
        "bus": f"I NAME$ BASKV=0 IDE=1 {since(31, '', 'GL=0 BL=0')} AREA=1 ZONE=1"
        f" {since(31, '_')} VM=1 VA=0 {since(33, 'NVHI=1.1 NVLO=0.9')}",
        "load": "I ID$ STATUS=1 _*2 PL=0 QL=0 IP=0 IQ=0 YP=0 YQ=0"
        f" {since(34, '_*3 DGENP=0 DGENQ=0 DGENF=0')}",
        "fixed shunt": "I ID$ STATUS=1 GL=0 BL=0",
        "generator": f"I ID$ PG=0 QG=0 QT=9999 QB=-9999 VS=1 IREG=0 {node} MBASE=nan _*5 STAT=1"
        f" RMPCT=100 PT=9999 PB=-9999 {since(35, '_')} {since(31, '_*8 WMOD=0 WPF=1')}",
        "branch": f"I J CKT$ R=0 X B=0 {since(34, 'NAME$')} {rates} GI=0 BI=0 GJ=0 BJ=0 STAT=1",
        "switching device": f"I J CKT$ X=0.0001 {rates} STAT=1",
        "transformer": "I J K=0 CKT$ CW=1 CZ=1 CM=1 MAG1=0 MAG2=0 _ NAME$ STAT=1"
        f" {since(34, '_*9 ZCOD=0')}",
        "impedances": "R12=0 X12 SBASE12=nan R23=0 X23=nan SBASE23=nan R31=0 X31=nan SBASE31=nan"
        " VMSTAR=1 ANSTAR=0",
        "winding": f"WINDV=nan NOMV=0 ANG=0 {rates} COD=0 CONT=0 {node} RMA=nan RMI=nan"
        " VMA=1.1 VMI=0.9 NTP=33 TAB=0 CR=0 CX=0",
        "area": "I ISW=0 PDES=0 PTOL=10",
        "two-terminal DC": "NAME$ MDC=0 RDC SETVL VSCHD _ RCOMP=0",
        "bridge": f"IP NB ANMX ANMN RC XC EBAS TR=1 TAP=1 TMX=1.5 TMN=0.51 _*5 {node} XCAP=0",
        "VSC DC": "NAME$ MDC=1 RDC",
        "converter": "IBUS TYPE MODE=1 DCSET ACSET=1 ALOSS=0 BLOSS=0 MINLOSS=0 _*3 MAXQ=9999"
        f" MINQ=-9999 VSREG=0 {node} RMPCT=100",
        "multi-terminal DC": "NAME$ NCONV NDCBS NDCLN MDC=0 VCONV=0",
        "terminal": "IB _*11 SETVL=0",
        "FACTS": "NAME$ I J=0 MODE=1 PDES=0 QDES=0",
        "switched shunt": f"I {since(35, 'ID$')} MODSW=1 {since(32, 'ADJM=0 STAT=1')} VSWHI=1"
        f" VSWLO=1 SWREG=0 {node} _*2 BINIT=0 {blocks}",
        "GNE": "NAME$ MODEL$",
        "GNE status": "STATUS=1",
        "induction machine": "I ID$ STAT=1 _*10 PSET=0",
        "substation switch": "NI NJ CKT$ NAME$ _ STATUS=1",
    }
