"""How programs and spreadsheets in many languages write "missing", "true" and "false"."""

# The patterns are for Arrow's regular expressions (RE2), not for Python's.
# A spreadsheet's errors end in ! or ?, as #DIV/0! and #¿NOMBRE? do. The second line has the words for #N/A that do not.
SPREADSHEET_ERROR = (
    r"^(#[¡¿]?\p{Lu}[\p{Lu}0/_. ]*[!?]"
    r"|#(\p{Lu}/\p{Lu}|NV|N\.A\.|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|PUUTTUU|SAKNAS|GETTING_DATA))$"
)
_NOT_A_NUMBER = (
    # An empty cell, the usual abbreviations, dashes, and LibreOffice's errors such as Err:502.
    r"|na|n/[ad]|<na>|null|none|[nk]\. ?[adv]\.|[-\x{2013}\x{2014}]|(err|fehler) ?: ?5\d\d"
    # C's spellings, and those of .NET in Dutch, Portuguese and Japanese.
    r"|[-+]?nan( ?\(.*\))?|-?1[.,]#(ind|qnan)0*"
    # .NET, in which MaxQuant, Skyline and Spectronaut are written, uses the word of Windows' language.
    r"|n\. ?def\.|non numérique|neun|non un numero reale|niet-een-getal|não é um número|nie jest liczbą"
    r"|není číslo|nie je číslo|nem szám|epäluku|¤¤¤|не ?число|не\x{a0}число|μη αριθμός"
    r"|非数字|非數值|不是一個數字|非数値"
)
MISSING_NUMBER = f"{SPREADSHEET_ERROR}|^(?i:{_NOT_A_NUMBER})$"

# Pairs of true/false, in lower case. Turkish is there twice, because Arrow lowers its capital I to a dotted i.
_TRUE_AND_FALSE = """
    1/0 1.0/0.0 1,0/0,0 true/false t/f yes/no y/n wahr/falsch vrai/faux verdadero/falso vero/falso verdadeiro/falso
    waar/onwaar sant/falskt sann/usann sand/falsk tosi/epätosi prawda/fałsz pravda/nepravda igaz/hamis doğru/yanliş
    doğru/yanl\u0131ş истина/ложь істина/хибність истина/лъжа αληθές/ψευδές αληθεσ/ψευδεσ adevărat/fals cert/fals
    tõene/väär patiess/aplams tiesa/netiesa točno/netočno benar/salah 真/假 真/偽 참/거짓 ja/nein ja/nee ja/nej oui/non
    sí/no sì/no si/no sim/não да/нет 是/否
"""
_PAIRS = [pair.split("/") for pair in _TRUE_AND_FALSE.split()]
TRUE = ["+"] + [true for true, _ in _PAIRS]  # MaxQuant writes + or nothing
FALSE = [false for _, false in _PAIRS]
