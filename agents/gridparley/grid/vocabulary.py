"""The words of OpenDSS's language, and which of them may reach it.

Lists are in OpenDSS's order, which decides what an abbreviation or an unnamed value means.
"""

from collections.abc import Sequence


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def spelled_out(word: str, known: Sequence[str]) -> str | None:
    return word if word in known else next((k for k in known if word and k.startswith(word)), None)


COMMANDS = _words("""
    new edit more m ~ select save show solve enable disable plot reset compile set dump open close
    // redirect help quit ? next panel sample clear about calcvoltagebases setkvbase buildy get init
    export fileedit voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses
    cktlosses allocateloads formedit totals capacity classes userclasses zsc zsc10 zscrefresh ysc
    puvoltages varvalues varnames buscoords makebuslist makeposseq reduce interpolate alignfile top
    rotate vdiff summary distribute di_plot comparecases yearlycurves cd visualize closedi doscmd
    estimate reconductor _initsnap _solvenocontrol _samplecontrols _docontrolactions
    _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids setloadandgenkv cvrtloadshapes
    nodediff rephase setbusxy updatestorage obfuscate latlongcoords batchedit pstcalc variable
    reprocessbuses clearbusmarkers relcalc var cleanup finishtimestep nodelist connect disconnect
    remove calcincmatrix calcincmatrix_o refine_buslevels calclaplacian exportoverloads
    exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords clearall comhelp newactor
    wait solveall abort clone
""")
# These report, draw or solve. Any other that `flattening` does not know is refused.
SKIPPED_COMMANDS = _words("""
    save show plot reset dump help quit ? next panel sample about buildy get init export fileedit
    voltages currents powers seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit
    totals classes userclasses zsc zsc10 zscrefresh ysc puvoltages varvalues varnames makebuslist
    interpolate alignfile top rotate vdiff summary di_plot comparecases yearlycurves cd visualize
    closedi _initsnap _solvenocontrol _samplecontrols _docontrolactions _showcontrolqueue
    _solvedirect _solvepflow addbusmarker uuids cvrtloadshapes nodediff pstcalc reprocessbuses
    clearbusmarkers relcalc cleanup finishtimestep nodelist calcincmatrix calcincmatrix_o
    refine_buslevels calclaplacian exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus
    totalpowers giscoords comhelp wait solveall
""")

OPTIONS = _words("""
    type element hour sec year frequency stepsize mode random number time class object circuit
    editor tolerance maxiterations h loadmodel loadmult normvminpu normvmaxpu emergvminpu
    emergvmaxpu %mean %stddev ldcurve %growth genkw genpf capkvar addtype allowduplicates zonelock
    ueweight lossweight ueregs lossregs voltagebases algorithm trapezoidal autobuslist controlmode
    tracecontrol genmult defaultdaily defaultyearly allocationfactors cktmodel pricesignal
    pricecurve terminal basefrequency harmonics maxcontroliter bus datapath keeplist reduceoption
    demandinterval %normal diverbose casename markercode nodewidth log recorder overloadreport
    voltexceptionreport cfactors showexport numallociterations defaultbasefrequency markswitches
    switchmarkercode daisysize marktransformers transmarkercode transmarkersize loadshapeclass
    earthmodel querylog markcapacitors markregulators markpvsystems markstorage capmarkercode
    regmarkercode pvmarkercode storemarkercode capmarkersize regmarkersize pvmarkersize
    storemarkersize neglectloady markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize registryupdate markrelays relaymarkercode relaymarkersize
    processtime totaltime steptime sampleenergymeters miniterations dssvisualizationtool keepload
    zmag seasonrating seasonsignal linetypes eventlogdefault longlinecorrection showreports numcpus
    numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes
""")
ALLOWED_OPTIONS = _words("""
    voltagebases defaultbasefrequency basefrequency frequency loadmult genmult earthmodel
    longlinecorrection allocationfactors cfactors
""")
# These change the circuit, unless their value begins as shown. All other options are skipped.
REFUSED_OPTIONS: dict[str, tuple[str, ...]] = {
    "loadmodel": ("p",),
    "cktmodel": ("m",),
    **dict.fromkeys(_words("%normal type element class object circuit"), ()),
}

# The classes that may be defined. No object of `LIBRARY` is part of the circuit itself.
LIBRARY = _words("linecode xycurve wiredata cndata tsdata linespacing linegeometry xfmrcode")
PROPERTIES = {
    "linecode": _words("""
        nphases r1 x1 r0 x0 c1 c0 units rmatrix xmatrix cmatrix basefreq normamps emergamps
        faultrate pctperm repair kron rg xg rho neutral b1 b0 seasons ratings linetype like
    """),
    "loadshape": _words("""
        npts interval mult hour mean stddev csvfile sngfile dblfile action qmult useactual pmax qmax
        sinterval minterval pbase qbase pmult pqcsvfile memorymapping interpolation like
    """),
    "xycurve": _words("""
        npts points yarray xarray csvfile sngfile dblfile x y xshift yshift xscale yscale like
    """),
    "wiredata": _words("""
        rdc rac runits gmrac gmrunits radius radunits normamps emergamps diam seasons ratings
        capradius like
    """),
    "cndata": _words("""
        k diastrand gmrstrand rstrand epsr inslayer diains diacable rdc rac runits gmrac gmrunits
        radius radunits normamps emergamps diam seasons ratings capradius like
    """),
    "tsdata": _words("""
        diashield tapelayer tapelap epsr inslayer diains diacable rdc rac runits gmrac gmrunits
        radius radunits normamps emergamps diam seasons ratings capradius like
    """),
    "linespacing": _words("""
        nconds nphases x h units like
    """),
    "linegeometry": _words("""
        nconds nphases cond wire x h units normamps emergamps reduce spacing wires cncable tscable
        cncables tscables seasons ratings linetype like
    """),
    "xfmrcode": _words("""
        phases windings wdg conn kv kva tap %r rneut xneut conns kvs kvas taps xhl xht xlt xscarray
        thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva maxtap mintap numtaps
        %imag ppm_antifloat %rs x12 x13 x23 rdcohms seasons ratings like
    """),
    "line": _words("""
        bus1 bus2 linecode length phases r1 x1 r0 x0 c1 c0 rmatrix xmatrix cmatrix switch rg xg rho
        geometry units spacing wires earthmodel cncables tscables b1 b0 seasons ratings linetype
        normamps emergamps faultrate pctperm repair basefreq enabled like
    """),
    "vsource": _words("""
        bus1 basekv pu angle frequency phases mvasc3 mvasc1 x1r1 x0r0 isc3 isc1 r1 x1 r0 x0 scantype
        sequence bus2 z1 z0 z2 puz1 puz0 puz2 basemva yearly daily duty model puzideal spectrum
        basefreq enabled like
    """),
    "load": _words("""
        phases bus1 kv kw pf model yearly daily duty growth conn kvar rneut xneut status class
        vminpu vmaxpu vminnorm vminemerg xfkva allocationfactor kva %mean %stddev cvrwatts cvrvars
        kwh kwhdays cfactor cvrcurve numcust zipv %seriesrl relweight vlowpu puxharm xrharm spectrum
        basefreq enabled like
    """),
    "transformer": _words("""
        phases windings wdg bus conn kv kva tap %r rneut xneut buses conns kvs kvas taps xhl xht xlt
        xscarray thermal n m flrise hsrise %loadloss %noloadloss normhkva emerghkva sub maxtap
        mintap numtaps subname %imag ppm_antifloat %rs bank xfmrcode xrconst x12 x13 x23 leadlag
        wdgcurrents core rdcohms seasons ratings normamps emergamps faultrate pctperm repair
        basefreq enabled like
    """),
    "regcontrol": _words("""
        transformer winding vreg band ptratio ctprim r x bus delay reversible revvreg revband revr
        revx tapdelay debugtrace maxtapchange inversetime tapwinding vlimit ptphase revthreshold
        revdelay revneutral eventlog remoteptratio tapnum reset ldc_z rev_z cogen basefreq enabled
        like
    """),
    "capacitor": _words("""
        bus1 bus2 phases kvar kv conn cmatrix cuf r xl harm numsteps states normamps emergamps
        faultrate pctperm repair basefreq enabled like
    """),
    "reactor": _words("""
        bus1 bus2 phases kvar kv conn rmatrix xmatrix parallel r x rp z1 z2 z0 z rcurve lcurve lmh
        normamps emergamps faultrate pctperm repair basefreq enabled like
    """),
    "capcontrol": _words("""
        element terminal capacitor type ptratio ctratio onsetting offsetting delay voltoverride vmax
        vmin delayoff deadtime ctphase ptphase vbus eventlog usermodel userdata pctminkvar reset
        controlsignal basefreq enabled like
    """),
    "generator": _words("""
        phases bus1 kv kw pf kvar model vminpu vmaxpu yearly daily duty dispmode dispvalue conn
        status class vpu maxkvar minkvar pvfactor forceon kva mva xd xdp xdpp h d usermodel userdata
        shaftmodel shaftdata dutystart debugtrace balanced xrdp usefuel fuelkwh %fuel %reserve
        refuel dynamiceq dynout spectrum basefreq enabled like
    """),
    "storage": _words("""
        phases bus1 kv conn kw kvar pf kva %cutin %cutout effcurve varfollowinverter kvarmax
        kvarmaxabs wattpriority pfpriority %pminnovars %pminkvarmax kwrated %kwrated kwhrated
        kwhstored %stored %reserve state %discharge %charge %effcharge %effdischarge %idlingkw
        %idlingkvar %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty dispmode
        dischargetrigger chargetrigger timechargetrig class dynadll dynadata usermodel userdata
        debugtrace kvdc kp pitol safevoltage safemode dynamiceq dynout controlmode amplimit
        amplimitgain spectrum basefreq enabled like
    """),
    "pvsystem": _words("""
        phases bus1 kv irradiance pmpp %pmpp temperature pf conn kvar kva %cutin %cutout effcurve
        p-tcurve %r %x model vminpu vmaxpu balanced limitcurrent yearly daily duty tyearly tdaily
        tduty class usermodel userdata debugtrace varfollowinverter dutystart wattpriority
        pfpriority %pminnovars %pminkvarmax kvarmax kvarmaxabs kvdc kp pitol safevoltage safemode
        dynamiceq dynout controlmode amplimit amplimitgain spectrum basefreq enabled like
    """),
}
SKIPPED_CLASSES = _words("""
    monitor energymeter sensor spectrum tcc_curve growthshape tshape priceshape
""")
SWITCHGEAR = _words("fuse recloser relay swtcontrol")  # skipped while closed

SHAPE_PROPERTIES = _words("yearly daily duty")
# These write logs, or bear only on harmonics and on simulation through time.
SKIPPED_PROPERTIES = _words("""
    debugtrace eventlog spectrum growth cvrcurve tyearly tdaily tduty wdgcurrents
""")
LIBRARY_LOADERS = _words("usermodel userdata shaftmodel shaftdata dynadll dynadata")
REFUSED_PROPERTIES = _words("csvfile sngfile dblfile dynamiceq dynout controlsignal")

# OpenDSS sizes or indexes its memory by these, and does not check them all. Delays it
# waits out one hour at a time.
RANGES = {
    **dict.fromkeys(_words("phases nphases nconds cond neutral"), (1, 24)),
    **dict.fromkeys(_words("wdg winding tapwinding terminal term"), (1, 8)),
    "windings": (2, 8),
    "numsteps": (1, 100),
    "seasons": (1, 100),
    "npts": (1, 10_000),
    **dict.fromkeys(_words("delay delayoff deadtime tapdelay revdelay"), (0, 86_400)),
}
THREE_PHASES_AT_MOST = _words("load generator pvsystem storage transformer xfmrcode")
