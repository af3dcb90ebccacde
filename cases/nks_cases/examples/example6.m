function mpc = example6
%EXAMPLE6  An imaginary 132 kV ring with two power stations, and a 33 kV town behind a transformer.
mpc.version = '2';
mpc.baseMVA = 100;

% Types: 1 load (PQ), 2 voltage-controlled (PV), 3 slack. Powers are in MW and Mvar.
%   bus  type  Pd  Qd  Gs  Bs  area  Vm  Va  kV   zone  Vmax  Vmin
mpc.bus = [
    1    3     0   0   0   0   1     1   0   132  1     1.06  0.94;
    2    2     15  5   0   0   1     1   0   132  1     1.06  0.94;
    3    1     55  18  0   0   1     1   0   132  1     1.06  0.94;
    4    1     40  12  0   10  2     1   0   132  1     1.06  0.94;
    5    1     20  6   0   0   2     1   0   132  1     1.06  0.94;
    6    1     30  10  0   0   2     1   0   33   1     1.06  0.94;
];

%   bus  Pg   Qg  Qmax  Qmin  Vg    MVA  status  Pmax  Pmin
mpc.gen = [
    1    90   0   90    -60   1.04  220  1       200   0;
    2    70   0   50    -30   1.03  110  1       100   20;
];

% Impedances are in per unit. A ratio of 0 marks a line.
%   from  to  r      x      b      rateA  rateB  rateC  ratio  shift  status  angmin  angmax
mpc.branch = [
    1     2   0.012  0.058  0.014  120    0      0      0      0      1       -360    360;
    1     3   0.018  0.084  0.020  120    0      0      0      0      1       -360    360;
    2     4   0.021  0.097  0.023  120    0      0      0      0      1       -360    360;
    2     5   0.026  0.118  0.028  90     0      0      0      0      1       -360    360;
    3     4   0.009  0.043  0.010  90     0      0      0      0      1       -360    360;
    4     5   0.015  0.069  0.016  90     0      0      0      0      1       -360    360;
    5     6   0.006  0.190  0      45     0      0      0.98   0      1       -360    360;
];

mpc.bus_name = {
    'Dam';
    'Harbour';
    'City';
    'Works';
    'Junction';
    'Town';
};
