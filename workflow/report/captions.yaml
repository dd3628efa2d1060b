# A caption for each product. The report and the manual's gallery both use them.
tension: σ and σ(p)/σ(1) for every box, rate and p, in kT/µm², with standard errors.
verdicts: The paper's quantitative claims against our results. The front page shows them too.
provenance: Every simulation, with its seed, cost, warnings, versions and hardware.

tension_square: &tension >-
  Tension at the longest wave over the same box's σ(1). Points are simulations, with standard
  errors. Black lines are the paper's limits for fast and slow links. Dotted lines are the any-rate
  effective medium at each k_d; it leaves out the anchors' entropy, which lifts the points at low p.
tension_hexagonal: *tension
snapshot: >-
  The membrane with its anchors and links in an FSBD run at p = 0.8 and k_d = 200 /s. Heights are
  exaggerated. Links are drawn straight, and those that cross the periodic edge are left out.
networks: >-
  Both lattices in their periodic boxes: whole, and one frozen realization from FMC above and one
  below the threshold p_c, drawn on the lattice sites. A spanning cluster winds around the box.
intact_spectrum: >-
  Intact nets with mobile anchors, by FMC and the ratio estimator, for every wave of the paper's
  grid. (a) The spectrum over a free membrane's, with the lines of a uniform tension. (b) The
  tension that each mode implies. The spread at one k is dependence on direction. The grey line
  marks a wavelength of one anchor spacing A.
pinned_mobile: >-
  The intact hexagonal net. (a) Its spectrum over a free membrane's, with pinned and with mobile
  anchors. (b) Their ratio, with standard errors.
theories: >-
  The intact hexagonal net with mobile anchors against a uniform tension, the same with the
  corrected bending modulus κ_eff, and the solution for Gaussian links on pinned anchors. (a) Spectra over a
  free membrane's. (b) The simulation over each theory.
atp: >-
  The rms height against ATP, through p = n_c/(n_c + 2n) and the paper's integral for a patch under
  a bare tension. Lines use the two limits of σ(p), and points the simulated σ(p) of the hexagonal
  net.
viscosity: >-
  The rms height over a decade of viscosity with slowly switching links, from the whole patch and
  by the paper's route through a strip 1 µm wide. (a) The anchors' D is fixed. (b) D falls as 1/η.
  Lines join the points.
rate_plane: >-
  The hexagonal net. (a) σ(p)/σ(1) by the any-rate theory, with contours every 0.1, and simulated
  points on the same colour scale. (b) Three cuts: lines are the theory, points the simulations.
crossover: >-
  The crossover from slow to fast links in the hexagonal net at p = 0.5, for (a) three anchor
  diffusion constants and (b) three viscosities. Lines are the any-rate theory, which depends on D
  and not on η.
convergence: >-
  σ of the hexagonal net, less its value at (a) the shortest FSBD step, (b) the finest grid and (c)
  the largest box, the last two by FMC. The band is 0.5% of σ(1) each way. A larger box has a
  longer longest wave, so (c) also shows σ_eff(k) rising to its limit.
relaxation: >-
  The hexagonal net's longest modes. (a) Measured relaxation times (points), and τ_m at each mode's
  own σ_eff (lines). (b) Their ratio, with the series moved slightly apart in k. Times carry
  an error of first order in the step, which is up to a fifth of the shortest of them.
fit: >-
  The measurement and its fit, with the residuals below, and how κ and σ move when an end of the
  fitted range is moved. config/measurements/README.md gives the
  source and the caveats of the worked examples.
fits: The parameters of every fit, in kT and SI units, with 95% intervals.
cells: Each recording's parameters, or why it could not be fitted.
conditions: >-
  The mean of each parameter over a condition's cells, and its difference from the first condition.
  Errors come from the scatter between cells.
by_condition: >-
  Each cell's fitted value with its standard error, as a cross if the fit was poor. Squares are the
  means over cells, with 95% intervals. p is from Welch's test against the first condition, and is
  not corrected for the number of comparisons.
atp_comparison: What the spectra of normal and ATP-depleted cells say about the model.
sweep: >-
  (a) The tension at the longest wave and (b) the rms height, with standard errors, against the
  sweep's first setting. Lines join the points.
