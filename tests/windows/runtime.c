/* Stands for the Fortran run-time library that a vendor ships beside snopt7.dll. */
double clamp(double value, double lower, double upper) {
    return value < lower ? lower : value > upper ? upper : value;
}
