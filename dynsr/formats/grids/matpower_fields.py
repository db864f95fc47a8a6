"""What becomes of each field of a MATPOWER case. The columns are those of its manual's appendix B."""

from dynsr.formats.grids.fields import Fields

ALL_COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX "
    "RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF MU_PMAX MU_PMIN MU_QMAX MU_QMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX "
    "PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX",
    "gencost": "MODEL STARTUP SHUTDOWN NCOST COST",
    "dcline": "F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT LOSS0 LOSS1 "
    "MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT",
}
TABLES = {
    "bus": Fields("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA VMAX VMIN", "BASE_KV ZONE LAM_* MU_*"),
    "gen": Fields(
        "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN RAMP_AGC",
        # The capability curve applies only where PC1 and PC2 differ.
        "QC1MIN QC1MAX QC2MIN QC2MAX RAMP_Q MU_*",
        dict.fromkeys(("PC1", "PC2", "RAMP_10", "RAMP_30", "APF"), 0.0),
    ),
    "branch": Fields(
        "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
        "PF QF PT QT MU_*",
    ),
    "dcline": Fields("F_BUS T_BUS BR_STATUS PF VF VT PMIN PMAX LOSS0 LOSS1", "PT QF QT QM* MU_*"),
}
CASE = Fields(
    "baseMVA bus gen branch gencost dcline genfuel gentype gen_name",
    # After the names come what a solver leaves in its result.
    "version areas bus_name branch_name order et success iterations f x om mu var lin nle nli nln qdc nlc "
    "cost raw internal",
)
