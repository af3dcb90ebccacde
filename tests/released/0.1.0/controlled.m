function mpc = controlled
% A MATPOWER case, written by nks.

mpc.version = '2';

mpc.baseMVA = 100;

%	number	type	pd	qd	gs	bs	area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	3	0	0	0.0	0.0	1	1	0	132	1	1.06	0.94;
	2	2	15	5	0.0	0.0	1	1	0	132	1	1.06	0.94;
	3	1	60	18	0.0	0.0	1	1	0	132	1	1.06	0.94;
	4	1	40	12	0.0	8.0	2	1	0	132	1	1.06	0.94;
	5	1	20	6	0.1	-0.4	2	1	0	132	1	1.06	0.94;
	6	1	30	10	0.0	0.0	2	1	0	33	1	1.06	0.94;
];

%	bus	pg	qg	qmax	qmin	vg	mbase	in_service	pmax	pmin
mpc.gen = [
	1	90	0	90	-60	1.04	220	1	200	0;
	2	70	0	50	-30	1.0	110	1	100	20;
];

%	from_bus	to_bus	r	x	b	rate_a	rate_b	rate_c	ratio	shift	in_service	angmin	angmax
mpc.branch = [
	1	2	0.012	0.058	0.014	120	0	0	0.0	0	1	-360	360;
	1	3	0.018	0.084	0.02	120	0	0	0.0	0	1	-360	360;
	2	4	0.021	0.097	0.023	120	0	0	0.0	0	1	-360	360;
	2	5	0.026	0.118	0.028	90	0	0	0.0	0	1	-360	360;
	3	4	0.009	0.043	0.01	90	0	0	0.0	0	1	-360	360;
	4	5	0.015	0.069	0.016	90	0	0	0.0	0	1	-360	360;
	5	6	0.006	0.19	0.0	45	0	0	0.98	0	1	-360	360;
];

mpc.bus_name = {
	'Dam';
	'Harbour';
	'City';
	'Works';
	'Junction';
	'Town';
};

mpc.nks.version = 1;
mpc.nks.buses.pd_current = [
	0;
	0;
	5;
	0;
	0;
	0;
];
mpc.nks.buses.qd_admittance = [
	0;
	0;
	0;
	2;
	0;
	0;
];
mpc.nks.units.participation = [
	0;
	1;
];
mpc.nks.branches.shunt_from = [
	0.0	0.0;
	0.0	0.0;
	0.0	0.0;
	0.0	0.0;
	0.0	0.0;
	0.0	0.0;
	0.001	-0.004;
];
mpc.nks.folded.pd = [
	0	0;
	15	0;
	55	5;
	40	0;
	20	0;
	30	0;
];
mpc.nks.folded.gs = [
	0	0.0;
	0	0.0;
	0	0.0;
	0	0.0;
	0	0.1;
	0	0.0;
];
mpc.nks.folded.bs = [
	0	0.0;
	0	0.0;
	0	0.0;
	10	-2.0;
	0	-0.4;
	0	0.0;
];
mpc.nks.controls.regulators.unit = 1;
mpc.nks.controls.regulators.bus = 4;
mpc.nks.controls.regulators.share = 1;
mpc.nks.controls.taps.branch = 6;
mpc.nks.controls.taps.bus = 5;
mpc.nks.controls.taps.low = 1.02;
mpc.nks.controls.taps.high = 1.04;
mpc.nks.controls.taps.ratio_min = 0.9;
mpc.nks.controls.taps.ratio_max = 1.1;
mpc.nks.controls.taps.positions = 33;
mpc.nks.controls.shifters.branch = 5;
mpc.nks.controls.shifters.low = 8;
mpc.nks.controls.shifters.high = 10;
mpc.nks.controls.shifters.shift_min = -10;
mpc.nks.controls.shifters.shift_max = 10;
mpc.nks.controls.shifters.positions = 0;
mpc.nks.controls.shunts.bus = 3;
mpc.nks.controls.shunts.regulated = 3;
mpc.nks.controls.shunts.low = 1.01;
mpc.nks.controls.shunts.high = 1.05;
mpc.nks.controls.shunts.present = 10;
mpc.nks.controls.shunts.continuous = 0;
mpc.nks.controls.shunts.levels = [
	0	10	20	30;
];
mpc.nks.controls.interchanges.area = 1;
mpc.nks.controls.interchanges.bus = 1;
mpc.nks.controls.interchanges.export = 90;
mpc.nks.controls.interchanges.tolerance = 1;
mpc.nks.default_controls = {
	'q-limits';
	'remote-voltage';
	'taps';
	'shifters';
	'shunts';
	'distributed-slack';
};
mpc.nks.bus_numbers = [
	1;
	2;
	3;
	4;
	5;
	6;
];
