"""One small test, as each make of cycler would export it.

Rest 600 s, 2 A out for 1800 s (1 Ah), rest 600 s, 1 A in for 1800 s (0.5 Ah), rest 200 s. A row every 20 s.
"""

from datetime import datetime, timedelta
from types import SimpleNamespace

import numpy as np
import pytest

from instruments.files import ReadOptions, read_file

START = datetime(2024, 5, 14, 23, 30)
STEPS = [(600, 0, 4.0, 4.0), (1800, -2, 3.9, 3.0), (600, 0, 3.3, 3.3), (1800, 1, 3.4, 4.2), (200, 0, 4.1, 4.1)]


def _samples(start):
    began = charged = discharged = 0
    for step, (length, i, first_v, last_v) in enumerate(STEPS, start=1):
        for s in range(0 if step == 1 else 20, length + 1, 20):
            ah = round(abs(i) * s / 3600, 6)
            yield SimpleNamespace(
                t=began + s,
                s=s,
                step=step,
                i=i,
                v=round(first_v + (last_v - first_v) * s / length, 4),
                ah=ah,  # within the step
                chg=round(charged + ah * (i > 0), 6),
                dis=round(discharged + ah * (i < 0), 6),
                at=start + timedelta(seconds=began + s),
            )
        began, charged, discharged = began + length, charged + ah * (i > 0), discharged + ah * (i < 0)


def table(head, line, start=START):
    return head + "\n" + "".join(line(row) + "\n" for row in _samples(start))


def hms(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def state(row, rest, charge, discharge):
    return rest if row.i == 0 else charge if row.i > 0 else discharge


def _layered(head, cycle, step, record):
    def line(row):
        if row.t == 0:
            return cycle(row) + "\n" + record(row)
        return (step(row) + "\n" if row.s == 20 and row.step > 1 else "") + record(row)

    return table(head, line)


PLAIN = table("Time (s),Voltage (V),Current (A),Temperature (°C)", lambda r: f"{r.t},{r.v},{r.i},25.5")
ARBIN_HEAD = (
    "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Step_Index,Cycle_Index,Current(A),Voltage(V),"
    "Charge_Capacity(Ah),Discharge_Capacity(Ah),dV/dt(V/s),Aux_Temperature(℃)_1"
)

# The name starts with the format that must be detected.
EXPORTS = {
    "digatron": table(
        "\nMeasurement ID,7\nNominal Voltage, 3.7\nComment,time, voltage, current\n\x00\n"
        "Time Stamp,Step,Status,Prog Time,Step Time,Cycle,Voltage,Current,Temperature,Capacity,\n"
        ",,,,,,[V],[A],[C],[Ah],",
        lambda r: (
            f"{r.at:%m/%d/%Y %I:%M:%S %p},{r.step},{state(r, 'PAU', 'CHA', 'DCH')},{hms(r.t + 86000)}.000,"
            f"{hms(r.s)}.000,0,{r.v},{r.i},25.5,{r.chg - r.dis:.6f},"
        ),
    ),
    "digatron German, milliseconds": table(
        "Zeitstempel;Schritt Nr.;Status;Progr. Zeit;Spannung;Strom;AhAkku;LogTemp001\n;;;;[V];[A];[Ah];[°C]",
        lambda r: (
            f"{r.at:%d.%m.%Y %H:%M:%S};"
            + f"{r.step};{state(r, 'PAU', 'LAD', 'ELA')};{r.t * 1000};{r.v};{r.i};{r.chg - r.dis:.6f};25.5".replace(
                ".", ","
            )
        ),
    ),
    "digatron units after #": table(
        "Step,Status,Timestamp,Program Duration#s,Step Duration#s,Voltage#V,Current#A,AhCha#AH,AhDch#Ah,T1#degC",
        lambda r: f"{r.step},X,{r.at}+02:00,{r.t},{r.s},{r.v},{r.i},{r.chg},{r.dis},25.5",
    ),
    "bitrode short": table(
        "Exclude,Time(s),Cycle,Loop,Loop,Step,StepTime(s),Current(A),Voltage(V),Capacity(Ah),Mode,Data,",
        lambda r: (
            f"No,{r.t},1,1,1,{r.step},{r.s},{r.i},{r.v},{r.ah * np.sign(r.i)},{state(r, 'REST', 'CHRG', 'DCHG')}, ,"
        ),
    ),
    "bitrode long": table(
        "Test Name,x\nAddress,Port: 1, 3, 2\n\n"
        "Total Time,Loop Counter #1,Step,Step time,Current,Voltage,"
        "Amp Hours Charge,Amp Hours Discharge,Temperature A1,",
        lambda r: f"{r.t},1,{r.step},{r.s},{r.i},{r.v},{r.chg},{-r.dis},25.5,",
    )
    + "Total Number of Data Lines in the Database: 0000000251\n",
    "bitrode quoted units": table(
        '"Total Time, S","Loop Counter #1","Step","Current, A","Voltage, V","Amp-Hours, AH"',
        lambda r: f'="{hms(r.t)}.0",1,{r.step},{r.i},{r.v},{r.chg - r.dis:.6f}',
    ),
    "arbin": table(
        ARBIN_HEAD,
        lambda r: (
            f'{r.t // 20},{r.t},"\t{r.at:%m/%d/%Y %H:%M:%S}.000",{r.s},{r.step},1,{r.i},{r.v},{r.chg},{r.dis},0,25.5'
        ),
    ),
    "arbin without units": table(
        "Data_Point,Test_Time,DateTime,Step_Time,Step_Index,Cycle_Index,Current,Voltage,"
        "Charge_Capacity,Discharge_Capacity",
        lambda r: f"1,{r.t},{1_715_729_400 + r.t},,,,{r.i},{r.v},{r.chg + 7},{r.dis}",
    ),
    "maccor unsigned, days": table(
        "Today's Date:\t20 May 2024\nRec#\tCyc#\tStep\tTestTime\tStepTime\tAmp-hr\tAmps\tVolts\tState\tDPt Time\t"
        "Aux #1\t Units\tAux #2\t Units\tAux #3\t Units",
        lambda r: (
            f"1\t0\t{r.step}\t  {(r.t + 84000) // 86400}d {hms((r.t + 84000) % 86400)}\t  0d {hms(r.s)}.0\t{r.ah}\t"
            f"{abs(r.i)}\t{r.v}\t{state(r, 'R', 'C', 'D')}\t{r.at:%m/%d/%Y %H:%M:%S}"
            "\t25.5\t C  \t-2501.7\t C  \t1.5\t V"
        ),
    ),
    "maccor minutes": table(
        "Rec,Cycle C,Step,Test (Min),Step (Min),mAmp-hr,mAmps,Volts,MD,DPT Time",
        lambda r: (
            f"1,1,{r.step},{r.t / 60},{r.s / 60},{r.ah * 1000},{abs(r.i) * 1000},{r.v},{state(r, 'R', 'C', 'D')},"
            f"{r.at:%d-%b-%y %I:%M:%S %p}"
        ),
    ),
    "neware flat": table(
        "DataPoint,Step Index,Step Type,Time,Cumulative Time,Current(A),Voltage(V),Spec. Cap.(mAh/g),Chg. Cap.(Ah),"
        "DChg. Cap.(Ah),Date",
        lambda r: (
            f"1,{r.step},{state(r, 'Rest', 'CC Chg', 'CC DChg')},{hms(r.s)},{hms(r.t)},{r.i},{r.v},99,"
            f"{r.ah * (r.i > 0)},{r.ah * (r.i < 0)},{r.at}"
        ),
    ),
    "neware layered": _layered(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)\n,Step Index,Step Type,Step Time,End Voltage(V)\n"
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),Date,T1(?),CPU(?)",
        lambda r: "1,0.5,1.0,1,Rest,00:10:00,4.0",
        lambda r: f",{r.step},{state(r, 'Rest', 'CC Chg', 'CC DChg')},00:30:00,9.9",
        lambda r: f",,1,{hms(r.s)},{hms(r.t)},{r.i},{r.v},{r.ah},{r.at},25.5,60",
    ),
    "neware layered, old, unsigned": _layered(
        "Cycle ID\tCap_Chg(mAh)\tCap_DChg(mAh)\n\tStep ID\tStep Name\tTime(H:M:S:ms)\n"
        "\t\tRecord ID\tTime(H:M:S:ms)\tVol(mV)\tCur(mA)\tCap(mAh)\tRealtime",
        lambda r: "1\t500\t1000\n\t1\tRest\t0:10:00:000",
        lambda r: f"\t{r.step}\t{state(r, 'Rest', 'CC_Chg', 'CC_DChg')}\t0:30:00:000",
        lambda r: f"\t\t1\t{hms(r.s)}:000\t{r.v * 1000:.1f}\t{abs(r.i) * 1000}\t{r.ah * 1000}\t{r.at}",
    ),
    "neware layered, quoted": _layered(
        '"\tCycle ID","\tCap_Chg(mAh)"\n,"\tStep ID","\tStep Name"\n'
        ',,"\tRecord ID","\tTime(h:min:s.ms)","\tVoltage(V)","\tCurrent(mA)","\tCapacitance_Chg(mAh)",'
        '"\tCapacitance_DChg(mAh)"',
        lambda r: '"\t1","\t500"\n,"\t1","\tRest"',
        lambda r: f',"\t{r.step}","\tAny"',
        lambda r: (
            ",,"
            + ",".join(
                f'"\t{cell}"'
                for cell in (1, hms(r.s), r.v, r.i * 1000, r.ah * 1000 * (r.i > 0), r.ah * 1000 * (r.i < 0))
            )
        ),
    ),
    "neware Chinese": table(
        "数据序号,工步号,工步类型,时间,总时间,电流(mA),电压(V),容量(mAh),绝对时间",
        lambda r: (
            f"1,{r.step},{state(r, '搁置', '恒流充电', '恒流放电')},{hms(r.s)},{hms(r.t)},{r.i * 1000},{r.v},"
            f"{r.ah * 1000},{r.at}"
        ),
    ),
    "biologic mpt": table(
        "EC-Lab ASCII FILE\nNb header lines : 6\nAcquisition started on : 05/14/2024 23:30:00.000\n"
        "Ns      0      1\nctrl1_val   100,000   4,200\nmode\tNs\ttime/s\tcontrol/V/mA\tEwe/V\t<I>/mA\t(Q-Qo)/mA.h\t",
        lambda r: f"1\t{r.step}\t{r.t:E}\t0\t{r.v:E}\t{r.i * 1000:E}\t{(r.chg - r.dis) * 1000:E}".replace(".", ","),
    ),
    "biologic absolute time": table(
        "time/s\tEcell/V\tI/mA\tTemperature/\ufffdC",
        lambda r: f"{r.at:%m/%d/%Y %H:%M:%S}.000\t{r.v}\t{r.i * 1000}\t25.5",
    ),
    "basytec spaces": table(
        "~Resultfile from Basytec Battery Test System\n~Start of Test: 14.05.2024 23:30:00\n~\n"
        "~Time[h] DataSet DateTime t-Step[h] Line Command U[V] I[A] Ah[Ah] T1[°C] State",
        lambda r: (
            f"{r.t / 3600} 1 {r.at:%d.%m.%Y %H:%M:%S} {r.s / 3600} {r.step} {state(r, 'Pause', 'Charge', 'Discharge')} "
            f" {r.v} {r.i} {r.chg - r.dis:.6f} 25.5 1"
        ),
    ),
    "pec": table(
        "TestRegime Name:,x\n#RESULTS CHECK\nReqYear,Test,Value\n2024,1,3272\n#END RESULTS CHECK\n"
        "Test,Rack,Shelf,Step,Total Time (Hours in hh:mm:ss.xxx),Load On Time (Seconds),Voltage (mV),Current (mA),"
        "Charge Capacity (mWh),Charge Capacity (mAh),Discharge Capacity (mAh),Cell surface temperature (°C),"
        "Station Temperature (°C),",
        lambda r: (
            f"1,A,1,{r.step},{hms(r.t)}.000,0,{r.v * 1000:.1f},{r.i * 1000},7,{r.chg * 1000},{r.dis * 1000},25.5,40,"
        ),
    ),
    "bdf labels": table("Test Time / s,Voltage / V,Current / A", lambda r: f"{r.t},{r.v},{r.i}"),
    "bdf machine names": table(
        "test_time_second,voltage_volt,current_ampere,step_count,charging_capacity_ah,discharging_capacity_ah",
        lambda r: f"{r.t},{r.v},{r.i},{r.step},{r.chg},{r.dis}",
    ),
    "table": PLAIN,
    "table German": table(
        "Messprotokoll\n\nDatum;Uhrzeit;Spannung [mV];Stromstärke [mA];Zustand;Temperatur [°C]",
        lambda r: (
            f"{r.at:%d.%m.%y;%H:%M:%S};"
            + f"{r.v * 1000:_.1f};{abs(r.i) * 1000:_};".replace(".", ",").replace("_", ".")
            + f"{state(r, 'Pause', 'Laden', 'Entladen')};25,5"
        ),
    ),
    "table French": table(
        "Durée (min);Tension batterie (V);Intensité (A);Température (°C)",
        lambda r: f"{r.t / 60};{r.v};{-r.i};25.5".replace(".", ","),
    ),
    "table units in cells": table("t|U|I|Temp", lambda r: f"{r.t} s|{r.v} V|{r.i * 1000} mA|77.9 °F"),
    "table time of day": table("Time,Volts,Amps", lambda r: f"{r.at:%H:%M:%S},{r.v},{r.i}"),
    "table day and clock": table("Day,Time,Volts,Amps", lambda r: f"{r.at.day},{r.at:%H:%M:%S},{r.v},{r.i}"),
    "table Unix milliseconds": table(
        "timestamp,voltage_mv,current_ma", lambda r: f"{(1_715_729_400 + r.t) * 1000},{r.v * 1000:.1f},{r.i * 1000}"
    ),
    "table step time only": table("Step,Time (s),Voltage (V),Current (A)", lambda r: f"{r.step},{r.s},{r.v},{r.i}"),
    "table in another language": table("Aika (s),Jännite (V),Virta (A)", lambda r: f"{r.t},{r.v},{r.i}"),
}


def read(folder, content, **settings):
    path = folder / "export.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_file(path, ReadOptions.parse(settings))


def warned(file, words):
    return any(words in warning for warning in file.recording.warnings)


def assert_is_the_test(file):
    summary, rows = file.summary(), file.recording.rows()
    assert len(rows) == 251
    assert rows.time_s - rows.time_s[0] == pytest.approx(np.arange(0, 5001, 20), abs=1e-3)
    assert list(rows.current_a) == [0] * 31 + [-2] * 90 + [0] * 30 + [1] * 90 + [0] * 10
    assert (summary["voltage_min_v"], summary["voltage_max_v"]) == (3.0, 4.2)
    assert (summary["discharge_ah"], summary["charge_ah"]) == pytest.approx((1.0, 0.5), abs=1e-5)
