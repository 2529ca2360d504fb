"""Hydrogen implanted into tungsten that has two traps, with FESTIM and its own solver.

    festim_implantation.py gentle|abrupt [FLUX [CELLS]]

`gentle` begins with a short time step, which then follows Newton's count. `abrupt` takes steps of
10 s from empty traps. No trap can hold more than its capacity, and where the hydrogen comes in,
each ends in equilibrium with it, on Langmuir's isotherm.
"""

import sys

import festim as F
import numpy as np
import ufl

ATOMS, TEMPERATURE, DEPTH, WIDTH, LENGTH = 6.3e28, 300, 4.5e-9, 2.5e-9, 2e-5
D_0, E_D, P_0 = 4.1e-7, 0.39, 1e13
K_0 = D_0 / (1.1e-10**2 * 6 * ATOMS)
TRAPS = {"shallow": (1.3e-3 * ATOMS, 0.87), "deep": (4e-4 * ATOMS, 1.0)}


def implantation(is_gentle, flux=2.5e18, cells=300):
    model = F.HydrogenTransportProblem()
    edges = (0, 3e-8), (3e-8, 3e-6), (3e-6, LENGTH)
    model.mesh = F.Mesh1D(np.unique([np.linspace(*ends, cells) for ends in edges]))
    bulk = F.VolumeSubdomain1D(1, borders=[0, LENGTH], material=F.Material(D_0=D_0, E_D=E_D))
    faces = [F.SurfaceSubdomain1D(1, x=0), F.SurfaceSubdomain1D(2, x=LENGTH)]
    model.subdomains = [bulk, *faces]
    mobile = F.Species("H")
    trapped = [F.Species(name, mobile=False) for name in TRAPS]
    model.species = [mobile, *trapped]
    model.reactions = [
        F.Reaction(
            reactant=[mobile, F.ImplicitSpecies(n=capacity, others=[species])],
            product=species,
            k_0=K_0,
            E_k=E_D,
            p_0=P_0,
            E_p=energy,
            volume=bulk,
        )
        for species, (capacity, energy) in zip(trapped, TRAPS.values(), strict=True)
    ]

    def source(x):
        return flux * ufl.exp(-0.5 * ((x[0] - DEPTH) / WIDTH) ** 2) / (WIDTH * np.sqrt(2 * np.pi))

    model.sources = [F.ParticleSource(value=source, volume=bulk, species=mobile)]
    model.boundary_conditions = [F.FixedConcentrationBC(face, 0, mobile) for face in faces]
    model.temperature = TEMPERATURE
    model.settings = F.Settings(atol=1e10, rtol=1e-10, final_time=5 if is_gentle else 50)
    model.settings.stepsize = (
        F.Stepsize(1e-3, growth_factor=1.5, cutback_factor=0.8, target_nb_iterations=7)
        if is_gentle
        else F.Stepsize(10)
    )
    model.show_progress_bar = False
    model.initialise()
    return model


def run(model):
    """Return Newton's counts, the fullest trap's share, and the worst miss of the isotherm."""
    counts = []
    while model.t.value < model.settings.final_time:
        model.iterate()
        counts.append(model.solver.solver.getIterationNumber())
    mobile, *trapped = (species.post_processing_solution.x.array for species in model.species)
    fullest = miss = 0
    for values, (capacity, energy) in zip(trapped, TRAPS.values(), strict=True):
        ratio = mobile.max() * K_0 / P_0 * np.exp((energy - E_D) / (F.k_B * TEMPERATURE))
        fullest = max(fullest, values.max() / capacity)
        miss = max(miss, abs(values[mobile.argmax()] / capacity - ratio / (1 + ratio)))
    return counts, fullest, miss


if __name__ == "__main__":
    numbers = [kind(word) for kind, word in zip((float, int), sys.argv[2:], strict=False)]
    counts, fullest, _ = run(implantation(sys.argv[1] == "gentle", *numbers))
    print(f"Newton steps: {counts}\nthe fullest trap is at {fullest:.2f} of its capacity")
