"""Thirty real analyses for each half: a response, and then its predictors."""

import pandas as pd

from benchmarks.scoreboard.populations import read

ANALYSES = {
    "tuning": {
        "AER/CollegeDistance": "education score distance tuition gender fcollege",
        "AER/NMES1988": "visits chronic age school income health",
        "psych/bfi": "N1 A2 C4 E2 gender age",
        "wooldridge/wage2": "lwage educ exper tenure IQ married",
        "modeldata/concrete": "compressive_strength cement blast_furnace_slag water age",
        "modeldata/ames": "log(Sale_Price) Gr_Liv_Area Year_Built Lot_Area Central_Air",
        "ISLR/College": "Outstate Private Top10perc PhD Expend",
        "carData/SLID": "log(wages) education age sex language",
        "Ecdat/Star": "tmathssk classk totexpk sex freelunk",
        "carData/WVS": "age religion degree country gender",
        "wooldridge/bwght": "bwght cigs faminc parity male white",
        "ISLR/Auto": "mpg horsepower weight acceleration year",
        "AER/GrowthSW": "growth tradeshare education revolutions assassinations rgdp60",
        "carData/Prestige": "prestige education income women",
        "datasets/airquality": "Ozone Wind Temp Month",
        "MASS/birthwt": "bwt age lwt smoke ui ht",
        "AER/TeachingRatings": "eval beauty age gender minority credits",
        "wooldridge/hprice1": "lprice lotsize sqrft bdrms colonial",
        "wooldridge/ceosal2": "lsalary lsales ceoten comten profmarg",
        "carData/Salaries": "salary rank discipline sex",
        "ISLR/Carseats": "Sales CompPrice Advertising Price ShelveLoc Age",
        "wooldridge/sleep75": "sleep totwrk educ age male yngkid",
        "datasets/quakes": "mag lat long depth",
        "AER/Affairs": "affairs age yearsmarried religiousness rating",
        "wooldridge/gpa1": "colGPA hsGPA ACT skipped PC",
        "Ecdat/Housing": "log(price) lotsize bedrooms bathrms stories airco",
        "MASS/Pima.te": "glu npreg bp bmi ped age",
        "wooldridge/meap93": "math10 lnchprg enroll staff totcomp",
        "ggplot2/mpg": "hwy displ year drv",
        "carData/Anscombe": "education income young urban",
    },
    "report": {
        "mosaicData/SaratogaHouses": "price livingArea landValue age bathrooms centralAir",
        "ISLR/Wage": "logwage age year education jobclass health",
        "MASS/Boston": "medv crim nox rm dis ptratio lstat",
        "AER/CASchools": "read lunch expenditure income english",
        "wooldridge/bwght2": "bwght mage npvis cigs meduc male",
        "carData/Chile": "statusquo region sex age education income",
        "modeldata/credit_data": "Income Seniority Age Job Expenses",
        "openintro/bdims": "wgt hgt wai_gi age sex",
        "wooldridge/gpa2": "colgpa sat hsperc hsize female athlete",
        "AER/HMDA": "lvrat pirat chist unemp afam",
        "AER/CPS1985": "log(wage) education experience gender union",
        "palmerpenguins/penguins": "body_mass_g species bill_length_mm bill_depth_mm sex",
        "ISLR/Credit": "Balance Income Rating Age Student",
        "ISLR/Hitters": "log(Salary) Hits Walks Years Division",
        "datasets/LifeCycleSavings": "sr pop15 dpi ddpi",
        "carData/Leinhardt": "log(infant) income region oil",
        "wooldridge/attend": "final atndrte priGPA ACT frosh",
        "wooldridge/vote1": "voteA expendA expendB prtystrA democA",
        "wooldridge/fertil2": "children age educ electric urban",
        "wooldridge/smoke": "cigs educ age income cigpric restaurn",
        "wooldridge/k401k": "prate mrate age ltotemp sole",
        "wooldridge/beauty": "lwage looks exper educ female union",
        "wooldridge/nbasal": "lwage exper points rebounds assists",
        "AER/PhDPublications": "articles gender married kids prestige mentor",
        "AER/Journals": "log(subs) price pages citations foundingyear",
        "MASS/UScrime": "y M Ed Po1 Ineq Prob",
        "mosaicData/Galton": "height father mother sex nkids",
        "reshape2/tips": "tip total_bill size smoker day",
        "openintro/babies": "bwt gestation parity height weight smoke",
        "psych/sat.act": "ACT gender education age SATV",
    },
}


def frame_of(half, table):
    """With columns y, x1, x2 and so on. Whatever is not a number is text."""
    response, *predictors = ANALYSES[half][table].split()
    whole = read(table)
    columns = {
        f"x{at}": whole[name] if whole[name].dtype.kind in "iuf" else whole[name].astype("str")
        for at, name in enumerate(predictors, 1)
    }
    return pd.DataFrame({"y": whole.eval(response), **columns}).dropna().reset_index(drop=True)
