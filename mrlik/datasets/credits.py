"""What each bundled data set is, who published it, and what in it is not as printed."""

_POLLOCK = "Pollock, Nichols, Brownie and Hines (1990), Wildlife Monographs 107"
_CLOBERT = "Clobert, Lebreton and Allaine (1987), Ardea 75:133-142"
_TOTALS = "RECONSTRUCTED: only the totals are published, and the histories stand in for them."
_COHORTS = "RECONSTRUCTED: only b, a and c are published, and the histories stand in for them."

ENCOUNTERS = {
    "alligator": f"American alligators, 1976-1979. {_POLLOCK}, Tables 7.3 and 7.4. {_TOTALS}",
    "dove": "Rock doves, 6 periods. Unmarked birds were counted, not caught, so n - R are not deaths. "
    f"{_POLLOCK}, Table 4.5. {_TOTALS} The first n and the last R are not printed; no estimate uses them.",
    "geese": f"Neck-collared female Canada geese, 1968-1971, marked as young or adults. {_POLLOCK}, "
    "Table 6.4. The histories follow exactly from that table, reading its X_0001 as X_0011. "
    "Only collared birds were recorded, so N and B mean nothing here.",
    "great_tit": "Female great tits in Wytham Wood, 1964-1984, with covariates of each interval: pairs of "
    "great and blue tits (GTD, BTD), beech crop (BC) and winter temperature (WT). "
    f"{_CLOBERT}, Tables 1 and 3. {_COHORTS} Seven cells were repaired from the table's own sums.",
    "gull": "Black-headed gulls in the Forez, 1978-1986, with the resighting pressure RP of 1979-1986. "
    f"{_CLOBERT}, Table 5. {_COHORTS} Displaced cells were realigned to meet the table's own sums.",
    "hawksbill": "Nesting hawksbill turtles at Jumby Bay, 1987-1996. Kendall and Bjorkland (2001), "
    "Biometrics 57:1113-1122, Table 3. RECONSTRUCTED: only the m-array between years is published, and "
    "the histories stand in for it.",
    "pike": f"Northern pike, 8 winters, marked as young or adults. {_POLLOCK}, Figs 9.9 and 9.10. "
    "RECONSTRUCTED in part: 13 of the 45 records (26 of 295 fish) were rebuilt to match the printed totals "
    "and test of fit. No estimate depends on that choice, but the test of fit does.",
    "sandpiper": "Semipalmated sandpipers, 15 periods, with the recaptures of new and old birds apart. "
    f"{_POLLOCK}, Table 5.8. {_TOTALS}",
    "squirrel": f"Grey squirrels, 23 periods. {_POLLOCK}, Table 4.3. {_TOTALS}",
    "tern": f"Roseate terns, 1978-1984. {_POLLOCK}, Table 5.5. {_TOTALS} "
    "The z of 1980 is corrected from 44 to 41, as the other totals require.",
    "vole": f"Adult meadow voles, 6 months. {_POLLOCK}, Table 4.7. {_TOTALS} "
    "The first r is corrected from 87 to 89, as the other totals require.",
    "vole_ages": f"Young and adult meadow voles, 7 months. {_POLLOCK}, Table 7.9. {_TOTALS}",
    "wood_duck": f"Juvenile wood ducks, 3 periods, with no recruitment. {_POLLOCK}, Table 5.2. {_TOTALS}",
}

TABLES = {
    "alligator_histories": "Alligators caught in each year, by their history up to that year. "
    f"{_POLLOCK}, Table 7.3.",
    "two_samples": f"Two-sample counts of cottontails and of quail. {_POLLOCK}, Section 2.3.",
    "vole_abundance": "Closed-model estimates of the numbers of adult and young meadow voles. "
    f"{_POLLOCK}, Tables 7.7 to 7.11.",
    "vole_fit_tables": f"The contingency tables of the voles' test of fit. {_POLLOCK}, Table 4.9.",
    "vole_frequencies": "Adult meadow voles in 6 closed samples: n caught on day j, and f caught exactly "
    f"j times, without trap deaths. {_POLLOCK}, Tables 3.3 and 7.5.",
    "vole_losses": f"The trap deaths left out of vole_frequencies. {_POLLOCK}, Tables 7.5 to 7.7.",
    "vole_young": f"Captures of young meadow voles in 2 closed samples. {_POLLOCK}, Tables 7.7 to 7.11.",
    "wood_duck_fit_tables": f"The contingency tables of the wood ducks' test of fit. {_POLLOCK}, Table 5.4.",
}
