"""How programs and spreadsheets in many languages write "missing", "true" and "false"."""

# Spreadsheet errors end in ! or ?, as #DIV/0! and #¿NOMBRE? do, except most words for #N/A and LibreOffice's Err:502.
SPREADSHEET_ERROR = (
    r"^(#[¡¿]?\p{Lu}[\p{Lu}0/_. ]*[!?]"
    r"|#(\p{Lu}/\p{Lu}|NV|N\.A\.|YOK|HIÁNYZIK|NENÍ_K_DISPOZICI|NEDOSTUPNÝ|PUUTTUU|SAKNAS|GETTING_DATA))$"
)
_NOT_A_NUMBER = (
    r"|na|n/[ad]|<na>|null|none|[nk]\. ?[adv]\.|[-\x{2013}\x{2014}]|(err|fehler) ?: ?5\d\d"
    r"|[-+]?nan( ?\(.*\))?|-?1[.,]#(ind|qnan)0*"  # C, and .NET in Dutch, Portuguese and Japanese
    # .NET, in which MaxQuant, Skyline and Spectronaut are written, uses the word of Windows' language.
    r"|n\. ?def\.|non numérique|neun|non un numero reale|niet-een-getal|não é um número|nie jest liczbą"
    r"|není číslo|nie je číslo|nem szám|epäluku|¤¤¤|не ?число|не\x{a0}число|μη αριθμός"
    r"|非数字|非數值|不是一個數字|非数値"
)
MISSING_NUMBER = f"{SPREADSHEET_ERROR}|^(?i:{_NOT_A_NUMBER})$"

# In lower case. Arrow lowers the Turkish I to i.
_TRUE_AND_FALSE = """
    1/0 1.0/0.0 1,0/0,0 true/false t/f yes/no y/n wahr/falsch vrai/faux verdadero/falso vero/falso verdadeiro/falso
    waar/onwaar sant/falskt sann/usann sand/falsk tosi/epätosi prawda/fałsz pravda/nepravda igaz/hamis doğru/yanliş
    doğru/yanl\u0131ş истина/ложь істина/хибність истина/лъжа αληθές/ψευδές αληθεσ/ψευδεσ adevărat/fals cert/fals
    tõene/väär patiess/aplams tiesa/netiesa točno/netočno benar/salah 真/假 真/偽 참/거짓 ja/nein ja/nee ja/nej oui/non
    sí/no sì/no si/no sim/não да/нет 是/否
"""
TRUE = ["+", *(pair.partition("/")[0] for pair in _TRUE_AND_FALSE.split())]
FALSE = [pair.partition("/")[2] for pair in _TRUE_AND_FALSE.split()]
