// SPDX-License-Identifier: MIT
pragma solidity ^0.8.30;

import {Curve, InvalidPoint, Point} from "./Curve.sol";
import {Generators} from "./Generators.sol";
import {Scalar} from "./Scalar.sol";
import {Transcript, Transcripts} from "./Transcript.sol";
import {Vectors} from "./Vectors.sol";

/// @notice A proof does not verify. Build it again from this campaign's data on this chain.
error InvalidProof();

/// @dev The weighted sum of `right − announcement − c·left` over all equations of a transaction.
struct Batch {
    // The sum, then room for one term: the precompiles read and write these five words in place.
    uint256[5] work;
    Transcript seed;
    uint256 drawn;
    // Scalars of the shared bases G, J and H_first, H_(first+1), …, multiplied once at the end.
    Scalar g;
    Scalar j;
    Scalar[] h;
    uint256 first;
    Generators generators;
    Point blindingBase;
}

using Batches for Batch global;

library Batches {
    /// @param statements Everything from storage that the equations use.
    /// @param proofs A digest of every proof in the transaction, responses included.
    function start(
        Generators generators,
        bytes memory statements,
        bytes32 proofs,
        uint256 first,
        uint256 count
    ) internal view returns (Batch memory self) {
        self.seed = Transcripts.start("batch").absorb(statements).absorbDigest(proofs);
        self.h = new Scalar[](count);
        self.first = first;
        self.generators = generators;
        self.blindingBase = generators.blindingBase();
    }

    /// @dev A fresh 128-bit weight.
    function weight(Batch memory self) internal pure returns (Scalar) {
        return Scalar.wrap(uint256(Transcript.unwrap(self.seed.absorbDigest(bytes32(++self.drawn)))) >> 128);
    }

    /// @dev Opens an equation. The caller adds `w·right` and `−w·c·left`.
    function equation(Batch memory self, Point memory announcement) internal view returns (Scalar w) {
        w = weight(self);
        add(self, announcement, -w);
    }

    /// @dev Opens an equation whose left side is one point. The caller adds `w·right`.
    function equation(Batch memory self, Point memory announcement, Scalar c, Point memory left)
        internal
        view
        returns (Scalar w)
    {
        w = equation(self, announcement);
        add(self, left, -(w * c));
    }

    function addG(Batch memory self, Scalar factor) internal pure {
        self.g = self.g + factor;
    }

    function addJ(Batch memory self, Scalar factor) internal pure {
        self.j = self.j + factor;
    }

    /// @dev Like `add`, for a base that may be G or J.
    function addAny(Batch memory self, Point memory base, Scalar factor) internal view {
        if (base.equals(Curve.generator())) addG(self, factor);
        else if (base.equals(self.blindingBase)) addJ(self, factor);
        else add(self, base, factor);
    }

    /// @dev sum += factor·base.
    function add(Batch memory self, Point memory base, Scalar factor) internal view {
        uint256[5] memory work = self.work;
        bool ok;
        assembly ("memory-safe") {
            let term := add(work, 0x40)
            mcopy(term, base, 0x40)
            mstore(add(work, 0x80), factor)
            ok := staticcall(gas(), 0x07, term, 0x60, term, 0x40)
            ok := and(ok, staticcall(gas(), 0x06, work, 0x80, work, 0x40))
        }
        require(ok, InvalidPoint());
    }

    /// @dev sum += Σ factors[i]·bases[i], over packed points.
    function addAll(Batch memory self, bytes memory bases, Scalar[] memory factors) internal view {
        assert(bases.length == 64 * factors.length);
        uint256[5] memory work = self.work;
        bool ok = true;
        assembly ("memory-safe") {
            let term := add(work, 0x40)
            let base := add(bases, 0x20)
            for { let end := add(base, mload(bases)) } lt(base, end) { base := add(base, 0x40) } {
                factors := add(factors, 0x20)
                mcopy(term, base, 0x40)
                mstore(add(work, 0x80), mload(factors))
                ok := and(ok, staticcall(gas(), 0x07, term, 0x60, term, 0x40))
                ok := and(ok, staticcall(gas(), 0x06, work, 0x80, work, 0x40))
            }
        }
        require(ok, InvalidPoint());
    }

    /// @dev sum += Σ factor·ratioⁱ·bases[i], over packed points.
    function addPowers(Batch memory self, bytes calldata bases, Scalar factor, Scalar ratio) internal view {
        Scalar[] memory factors = new Scalar[](bases.length / 64);
        Vectors.addPowers(factors, factors.length, factor, ratio);
        addAll(self, bases, factors);
    }

    /// @dev Reverts unless every equation holds.
    function finish(Batch memory self) internal view {
        add(self, Curve.generator(), self.g);
        add(self, self.blindingBase, self.j);
        if (self.h.length > 0) addAll(self, self.generators.slotBases(self.first, self.h.length), self.h);
        require(self.work[0] | self.work[1] == 0, InvalidProof());
    }
}
